_target_: rppg_gpu.face.regions.grid.Grid
about: 8 by 6 cells from forehead to mouth
gives: [many_regions]
rows: 8
columns: 6
side: 0.28 # of one cell, in half face widths
centre: [0.0, -0.2]
pooled: false
chest: true # also keep 2 by 8 cells of clothing, as a witness of the light
