"""How large a log may be. Beyond these it is refused at once, before it can exhaust the memory."""

MAX_TABLE_BYTES = 2**30
MAX_COLUMNS = 20_000
MAX_LINE_BYTES = 2**22
MAX_MESSAGES = 50_000_000  # on the topics in use; a bag's other topics may be of any size
MAX_RECORD_BYTES = 2**30  # one message or chunk of a bag, unpacked
MAX_UNPACKED_BYTES = 2**37  # one compressed file of a bag, unpacked into the temporary folder
