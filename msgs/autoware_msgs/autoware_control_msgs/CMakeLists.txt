project(autoware_control_msgs LANGUAGES C CXX)
message_package(builtin_interfaces)
