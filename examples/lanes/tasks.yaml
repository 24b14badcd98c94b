# Places are the names of nodes and stations in the fleet's lanes.
fleet: fleet.yaml
tasks:
  - {id: t1, kind: pick, pod: A1, station: pack1, handling_time: 5}
  - {id: t2, kind: pick, pod: B3, station: pack2, handling_time: 5}
  - {id: t3, kind: replenish, pod: C2, station: pack1, handling_time: 10}
  - {id: t4, kind: pick, pod: A3, station: pack2, handling_time: 5}
  - {id: t5, kind: move, pod: C3, destination: B1}
  - {id: t6, kind: move, pod: B2, destination: C1}
