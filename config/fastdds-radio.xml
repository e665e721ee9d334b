<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 2 on links that lose packets. A slot waits for every lost message, and by default a writer asks
     whether its last one arrived only every three seconds. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="dro_swarm_writer" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>50000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
  <participant profile_name="dro_swarm_participant" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
    </discovery_config></builtin></rtps>
  </participant>
</profiles>
