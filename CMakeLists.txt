cmake_minimum_required(VERSION 3.16)
project(dro_swarm)

include(dro_swarm/interfaces/messages.cmake)
find_package(ament_cmake_python REQUIRED)
ament_get_python_install_dir(python_dir)

find_package(Python3 REQUIRED COMPONENTS Interpreter)
# Where env can block signals, a Ctrl-C waits until Python has started, and so prints no traceback.
set(interpreter "${Python3_EXECUTABLE}")
execute_process(COMMAND /usr/bin/env -S "--block-signal=INT,TERM true" RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
if(NOT failed)
  set(interpreter "/usr/bin/env -S --block-signal=INT,TERM '${Python3_EXECUTABLE}'")
endif()

# Each executable is a few lines that call a module's main.
function(add_python_executable name module interrupted_status)
  set(script "${CMAKE_CURRENT_BINARY_DIR}/scripts/${name}")
  configure_file(dro_swarm/interfaces/executable.py.in "${script}" @ONLY)
  # --symlink-install only links to the file, which must therefore be executable itself.
  file(COPY "${script}" DESTINATION "${CMAKE_CURRENT_BINARY_DIR}/executables"
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}" DESTINATION lib/${PROJECT_NAME})
endfunction()
add_python_executable(dro-swarm dro_swarm.cli.main 130)
add_python_executable(agent_node dro_swarm.ros.agent.executable 0)
foreach(node drive_node simulator_node scene_node)
  add_python_executable(${node} dro_swarm.ros.robots.${node} 0)
endforeach()
install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/dro-swarm" DESTINATION bin)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

# Those that need only pytest and Hypothesis. They run outside the source folder, and so test what was installed.
if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  foreach(name launch_files launch_plans localisation nav2_example robot_nodes solve_action)
    ament_add_pytest_test(${name} test/ros/test_${name}.py TIMEOUT 600
      WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}" APPEND_ENV "PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/test")
  endforeach()
endif()

ament_package()

# rosidl installs a package of the same name with an empty __init__.py. With --symlink-install that is a link into the
# build folder, which a copy would write through, and an up-to-date check might skip the copy: so remove it first.
# This stands last, as newer releases install rosidl's package only in ament_package().
install(CODE "
  file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/dro_swarm/__init__.py\")
  file(INSTALL \"${CMAKE_CURRENT_SOURCE_DIR}/dro_swarm\" DESTINATION \"\${CMAKE_INSTALL_PREFIX}/${python_dir}\"
       PATTERN __pycache__ EXCLUDE PATTERN msg.py EXCLUDE PATTERN action.py EXCLUDE)
")
