# Work for the Gazebo warehouse. Pods are picked up in the aisles, beside their racks.
tasks:
  - {id: t1, kind: pick, pod: [5.5, 2.0], station: pack1, service_time: 2}
  - {id: t2, kind: pick, pod: [5.5, 10.0], station: pack3, service_time: 2}
  - {id: t3, kind: move, pod: [12.0, 4.0], destination: [10.0, 2.0]}
  - {id: t4, kind: move, pod: [12.0, 8.0], destination: [10.0, 10.0]}
  - {id: t5, kind: replenish, pod: [6.5, 7.0], station: pack2, service_time: 2, release_time: 20}
  - {id: t6, kind: pick, pod: [7.0, 4.0], station: pack1, service_time: 2, release_time: 40}
