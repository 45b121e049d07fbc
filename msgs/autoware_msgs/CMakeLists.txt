cmake_minimum_required(VERSION 3.20)
project(autoware_msgs LANGUAGES C CXX)

# pip puts the ROS build tools in a temporary prefix, four levels above this module.
find_package(Python3 REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python3_EXECUTABLE}" -c
    "import pathlib, rosidl_adapter as m; print(pathlib.Path(m.__file__).parents[4], end='')"
  OUTPUT_VARIABLE ros_prefix
  COMMAND_ERROR_IS_FATAL ANY)
list(PREPEND CMAKE_PREFIX_PATH "${ros_prefix}")
set(ENV{AMENT_PREFIX_PATH} "${ros_prefix}")

# The install prefix is the venv (see pyproject.toml); modules belong in site-packages.
set(PYTHON_INSTALL_DIR "${SKBUILD_PLATLIB_DIR}")

# One ROS package from the files in msg/. The arguments are the packages that they use.
macro(message_package)
  find_package(ament_cmake REQUIRED)
  find_package(rosidl_default_generators REQUIRED)
  foreach(dependency ${ARGN})
    find_package(${dependency} REQUIRED)
    # These wheels name Python header directories that exist only where they were built.
    set_property(TARGET ${dependency}::${dependency}__rosidl_generator_py
      PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
  endforeach()
  file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" msg/*.msg)
  rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES ${ARGN})
  ament_package()
endmacro()

# Every package would otherwise define the target `uninstall`.
set(AMENT_CMAKE_UNINSTALL_TARGET OFF CACHE BOOL "")
add_subdirectory(autoware_adapi_v1_msgs)
add_subdirectory(autoware_control_msgs)
add_subdirectory(autoware_planning_msgs)
add_subdirectory(autoware_vehicle_msgs)
