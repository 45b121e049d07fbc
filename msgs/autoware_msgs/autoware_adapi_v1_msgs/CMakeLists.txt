project(autoware_adapi_v1_msgs LANGUAGES C CXX)
message_package(builtin_interfaces)
