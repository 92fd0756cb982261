cell: pico-1
mqtt: {host: broker.example}
per_user: false
radio: {driver: ocudu, options: {url: "ws://127.0.0.1:8001"}, handover_offsets: false}
fallback: {after_s: 120, mask: "1111"}
