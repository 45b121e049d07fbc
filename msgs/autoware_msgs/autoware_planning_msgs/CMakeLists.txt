project(autoware_planning_msgs LANGUAGES C CXX)
message_package(builtin_interfaces geometry_msgs std_msgs)
