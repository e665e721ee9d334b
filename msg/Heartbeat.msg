# An agent is alive, whatever its slot is doing.

uint64 settings
uint64 solve      # the solve that it is in, or has last ended
uint32 sender
bool solving
int64 slot
