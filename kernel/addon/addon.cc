// SPDX-License-Identifier: GPL-2.0-or-later
// The binding between pulsed and the kernel: mechanism only. kernel/native.ts has its types.
#include "events.h"
#include "maps.h"
#include "programs.h"
#include "system.h"

static Napi::Object initialise(Napi::Env env, Napi::Object exports) {
  auto offer = [&](const char *name, auto function) { exports.Set(name, Napi::Function::New(env, function, name)); };
  offer("load", programs::load);
  offer("attachHook", programs::attachHook);
  offer("attachCgroup", programs::attachCgroup);
  offer("run", programs::run);
  offer("iterate", programs::iterate);
  offer("pin", programs::pin);
  offer("openPinned", programs::openPinned);
  offer("createTable", maps::createTable);
  offer("openById", maps::openById);
  offer("lookup", maps::lookup);
  offer("update", maps::update);
  offer("remove", maps::remove);
  offer("keys", maps::keys);
  offer("peek", maps::transfer<false>);
  offer("poke", maps::transfer<true>);
  offer("watchRing", events::watchRing);
  offer("watchMounts", events::watchMounts);
  offer("peerCredentials", calls::peerCredentials);
  offer("sendDatagram", calls::sendDatagram);
  offer("probeLoopback", calls::probeLoopback);
  offer("openNetlink", calls::openNetlink);
  offer("openProcess", calls::openProcess);
  offer("ioctl", calls::control);
  offer("restartSystemCall", calls::restartSystemCall);
  offer("readClock", calls::readClock);
  return exports;
}

NODE_API_MODULE(pulsek, initialise)
