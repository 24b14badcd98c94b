string task_id
geometry_msgs/Point pod
