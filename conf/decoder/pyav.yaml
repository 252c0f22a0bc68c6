_target_: rppg_gpu.video.pyav.PyAvDecoder
about: FFmpeg through PyAV, with NVDEC on a CUDA device
hardware: true # false decodes in software and uploads the frames
ignore_stamps: false # true times every video file by fps=
deblock_all: false # true gives a player's exact pixels on a CPU too; means hardly differ
