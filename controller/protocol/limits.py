"""What one message may hold. Each limit is well above what real networks bring."""

MAX_MESSAGE_BYTES = 1 << 20
MAX_PLAN_BYTES = 32 << 20  # the whole network's plan
MAX_NESTING = 32
MAX_CELLS = 20_000
MAX_USERS = 1024
MAX_NEIGHBOURS = 128
MAX_TABLE_ROWS = 4096
MAX_TABLE_NEIGHBOURS = 48
MAX_BLOCKS = 1024
MAX_PLAN_ID = 2**53 - 1  # what every JSON library reads exactly
