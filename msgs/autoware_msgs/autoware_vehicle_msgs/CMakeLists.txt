project(autoware_vehicle_msgs LANGUAGES C CXX)
message_package(builtin_interfaces)
