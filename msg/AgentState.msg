# What one agent says in one slot, on its `state` topic. The fields that change in every slot come first.

uint8 VERSION=1
uint8 version
uint32 checksum      # CRC-32 of estimate, values and reports
int64 slot           # -1 while it waits for its links

# Fu and Wu's termination counters
uint32 agreement_count   # h: the least of all counters that have been heard of
uint32 consensus_count   # e1: slots in a row in which the neighbours were near
uint32 step_count        # e2: slots in a row in which their states hardly moved
uint32 cost_count        # e3: slots in a row in which their costs hardly changed

float64[] estimate   # the decision as this agent has it now
float64[] values     # the method's other numbers

uint64 settings      # a fingerprint of the shared settings; agents whose settings differ cannot solve together
uint64 solve         # which solve this belongs to
uint32 sender        # the agent's index
uint32 incarnation   # drawn afresh each time the node starts
string phase         # what the method is doing, such as dpg, stopping or exchange
uint32 iteration     # the outer iteration
int64 switch_slot    # when all will change phase, or -1
bool unsolvable      # whether they will change because an agent's own set is empty

# The termination counters of methods that flood
uint32 reports_held
uint32 exchanges

float64[] reports    # relayed reports, end to end, each as origin, exchange, first slot, length, data
float64[] position   # where the robot is, if links depend on range

string status        # empty, except in an agent's last message of a solve, which stands for all later slots
uint32[] blamed      # with a status: the agents that were lost, that failed, or that clash
uint32[] without     # the lost agents that this attempt leaves out
uint32[] roster      # early in a solve and at its end: each agent's incarnation, or 0 if not yet heard of
