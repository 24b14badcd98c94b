# The demo's tasks. A station is named as in fleet.yaml, or given as [x, y].
# release_time counts seconds from the start.
tasks:
  - {id: t01, kind: pick, pod: [14.5, 5.5], station: pack1}
  - {id: t02, kind: pick, pod: [7.5, 8.5], station: pack1}
  - {id: t03, kind: replenish, pod: [6.5, 4.5], station: inbound}
  - {id: t04, kind: move, pod: [7.5, 9.5], destination: [6.5, 11.5]}
  - {id: t05, kind: pick, pod: [15.5, 4.5], station: pack1}
  - {id: t06, kind: pick, pod: [19.5, 2.5], station: pack2}
  - {id: t07, kind: replenish, pod: [16.5, 2.5], station: inbound, capability: heavy}
  - {id: t08, kind: move, pod: [7.5, 2.5], destination: [6.5, 5.5]}
  - {id: t09, kind: pick, pod: [19.5, 5.5], station: pack1}
  - {id: t10, kind: pick, pod: [18.5, 9.5], station: pack2}
  - {id: t11, kind: replenish, pod: [14.5, 4.5], station: inbound}
  - {id: t12, kind: move, pod: [8.5, 9.5], destination: [5.5, 9.5]}
  - {id: t13, kind: pick, pod: [8.5, 2.5], station: pack2}
  - {id: t14, kind: pick, pod: [7.5, 4.5], station: pack1}
  - {id: t15, kind: replenish, pod: [17.5, 5.5], station: inbound, release_time: 3}
  - {id: t16, kind: move, pod: [18.5, 5.5], destination: [19.5, 4.5], capability: heavy, release_time: 3}
  - {id: t17, kind: pick, pod: [10.5, 4.5], station: pack2, release_time: 3}
  - {id: t18, kind: pick, pod: [6.5, 9.5], station: pack2, priority: 1, release_time: 3}
  - {id: t19, kind: replenish, pod: [10.5, 11.5], station: inbound, release_time: 3}
  - {id: t20, kind: move, pod: [14.5, 2.5], destination: [9.5, 4.5], release_time: 6}
  - {id: t21, kind: pick, pod: [17.5, 11.5], station: pack2, release_time: 6}
  - {id: t22, kind: pick, pod: [6.5, 2.5], station: pack1, release_time: 6}
  - {id: t23, kind: replenish, pod: [10.5, 8.5], station: inbound, release_time: 6}
  - {id: t24, kind: move, pod: [19.5, 8.5], destination: [5.5, 11.5], release_time: 6}
