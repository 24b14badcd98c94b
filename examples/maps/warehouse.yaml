# A Nav2 map of a hall of 30 m by 16 m with eight racks.
image: warehouse.png
mode: trinary
resolution: 0.25
origin: [-0.125, -0.125, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
