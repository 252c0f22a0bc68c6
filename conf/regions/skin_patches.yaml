_target_: rppg_gpu.face.mesh.patches.SkinPatches
about: 51 patches that move with the skin, clear of eyes, brows and mouth
needs: [landmarks]
gives: [many_regions]
chest: true # also keep 2 by 8 cells of clothing, as a witness of the light
