name: ring
coordinate_system: reference_image
levels:
  L1:
    vertices:
      - [0, 0, 0, dock, {is_parking_spot: [4, true]}]
      - [200, 0, 0, pack, {pickup_dispenser: [1, chute]}]
      - [200, -100, 0, ""]
      - [0, -100, 0, plug, {is_charger: [4, true]}]
      - [400, 0, 0, ""]
    measurements:
      - [0, 4, {distance: [3, 20]}]
    lanes:
      - [0, 1, {bidirectional: [4, false], graph_idx: [2, 0], speed_limit: [3, 0.5]}]
      - [1, 2, {bidirectional: [4, false], graph_idx: [2, 0], speed_limit: [3, 0]}]
      - [2, 3, {bidirectional: [4, false], graph_idx: [2, 0], mutex: [1, ""]}]
      - [3, 0, {bidirectional: [4, true], graph_idx: [2, 0]}]
lifts: {}
