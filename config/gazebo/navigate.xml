<!--
  Follow a path that is replanned every second. What blocks a warehouse robot is nearly always
  another robot. So the recovery waits, forgets what was seen and tries again, and every second
  time it first backs up, which parts two robots that stand nose to nose.
-->
<root BTCPP_format="4" main_tree_to_execute="Navigate">
  <BehaviorTree ID="Navigate">
    <RecoveryNode number_of_retries="6">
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
        <RoundRobin>
          <Sleep msec="2000"/>
          <ForceSuccess>
            <BackUp backup_dist="0.4" backup_speed="0.2" time_allowance="4.0"/>
          </ForceSuccess>
        </RoundRobin>
        <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
        <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
