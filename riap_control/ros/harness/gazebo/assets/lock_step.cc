// A Gazebo 11 model plugin that runs the car in lock step with classic.py.
//
// It does what Harmonic's AckermannSteering, ApplyJointForce, OdometryPublisher and Imu systems do
// for car.sdf. After every few physics steps it writes a State to an inherited socket, and holds
// the simulation until a Command comes back.

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <string>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/Joint.hh>
#include <gazebo/physics/Link.hh>
#include <gazebo/physics/Model.hh>
#include <gazebo/physics/PhysicsEngine.hh>
#include <gazebo/physics/World.hh>

namespace {

using ignition::math::Vector3d;

struct Command {
  double steering = 0, torque = 0;
};

struct State {
  double time, x, y, yaw, vx, vy, yaw_rate, ax, ay, az, left_angle, right_angle;
};

class LockStep : public gazebo::ModelPlugin {
 public:
  void Load(gazebo::physics::ModelPtr model, sdf::ElementPtr sdf) override {
    world_ = model->GetWorld();
    body_ = model->GetLink("body");
    left_ = model->GetJoint(sdf->Get<std::string>("left_steering_joint"));
    right_ = model->GetJoint(sdf->Get<std::string>("right_steering_joint"));
    for (const char* wheel : {"front_left", "front_right", "rear_left", "rear_right"}) {
      axles_.push_back(model->GetJoint(std::string(wheel) + "_axle"));
    }
    gain_ = sdf->Get<double>("steer_p_gain");
    limit_ = sdf->Get<double>("steering_limit");
    half_track_ = sdf->Get<double>("wheel_separation") / 2 / sdf->Get<double>("wheel_base");
    socket_ = std::atoi(std::getenv("RIAP_SOCKET"));
    step_ = world_->Physics()->GetMaxStepSize();
    steps_per_exchange_ = std::lround(std::atof(std::getenv("RIAP_PERIOD")) / step_);
    before_ = gazebo::event::Events::ConnectWorldUpdateBegin([this](const auto&) { Actuate(); });
    after_ = gazebo::event::Events::ConnectWorldUpdateEnd([this] { Sense(); });
  }

 private:
  void Actuate() {
    const double tangent = std::tan(std::clamp(command_.steering, -limit_, limit_));
    Steer(*left_, std::atan(tangent / (1 - half_track_ * tangent)));
    Steer(*right_, std::atan(tangent / (1 + half_track_ * tangent)));
    for (const auto& axle : axles_) axle->SetForce(0, command_.torque);
    velocity_before_ = body_->WorldLinearVel();
  }

  // Through the joint's motor, so that the solver turns the wheel against the tyre's forces.
  void Steer(gazebo::physics::Joint& joint, double angle) const {
    const double fastest = joint.GetVelocityLimit(0);
    joint.SetParam("fmax", 0, joint.GetEffortLimit(0));
    joint.SetParam("vel", 0, std::clamp(gain_ * (angle - joint.Position(0)), -fastest, fastest));
  }

  void Sense() {
    if (++steps_ % steps_per_exchange_ != 0) return;
    const auto pose = body_->WorldPose();
    const Vector3d velocity = body_->RelativeLinearVel();
    const Vector3d force = pose.Rot().RotateVectorReverse(
        (body_->WorldLinearVel() - velocity_before_) / step_ - world_->Gravity());
    const State state{steps_ * step_,   pose.Pos().X(),     pose.Pos().Y(),
                      pose.Rot().Yaw(), velocity.X(),       velocity.Y(),
                      body_->RelativeAngularVel().Z(),      force.X(),
                      force.Y(),        force.Z(),          left_->Position(0),
                      right_->Position(0)};
    // The other end closes when it is done or dies, so Gazebo never outlives it.
    if (send(socket_, &state, sizeof state, MSG_NOSIGNAL) != sizeof state ||
        recv(socket_, &command_, sizeof command_, MSG_WAITALL) != sizeof command_) {
      _exit(0);
    }
  }

  gazebo::physics::WorldPtr world_;
  gazebo::physics::LinkPtr body_;
  gazebo::physics::JointPtr left_, right_;
  std::vector<gazebo::physics::JointPtr> axles_;
  gazebo::event::ConnectionPtr before_, after_;
  Command command_;
  Vector3d velocity_before_;
  double gain_ = 0, limit_ = 0, half_track_ = 0, step_ = 0;
  long steps_ = 0, steps_per_exchange_ = 1;
  int socket_ = -1;
};

}  // namespace

GZ_REGISTER_MODEL_PLUGIN(LockStep)
