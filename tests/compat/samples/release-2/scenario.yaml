v: 1
seed: 3
engine: queues
network: {kind: hetnet, macros: 1, cells: 4, places: 60, shadowing_db: 6, per_user: true}
traffic: {kind: moving-crowd, full_reuse_load: 0.9, spread: users, gain: 4, cycle_s: 600}
walking: {part: 0.5, speed_m_s: 1, range_m: 30}
truth: {link_model: attenuated, efficiency: [0.8, 1.2], level_error_db: 1, level_noise_db: 0.5, handover_hysteresis_db: 2}
controller: {max_handover_offset_db: 6, carrier: {standard: lte}}
