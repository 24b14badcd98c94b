<!--
  Follow a path that is replanned every second. What blocks a warehouse robot is nearly always
  another robot, so the recovery is to wait, forget what was seen and try again.
-->
<root BTCPP_format="4" main_tree_to_execute="Navigate">
  <BehaviorTree ID="Navigate">
    <RecoveryNode number_of_retries="4">
      <PipelineSequence>
        <RateController hz="1.0">
          <ComputePathToPose goal="{goal}" path="{path}" planner_id="navfn"
                             error_code_id="{compute_path_error_code}"/>
        </RateController>
        <FollowPath path="{path}" controller_id="pure_pursuit"
                    goal_checker_id="arrival" progress_checker_id="progress"
                    error_code_id="{follow_path_error_code}"/>
      </PipelineSequence>
      <Sequence>
        <Sleep msec="2000"/>
        <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
        <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
