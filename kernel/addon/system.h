// SPDX-License-Identifier: GPL-2.0-or-later
// System calls that Node does not offer.
#pragma once
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>
#include <thread>
#include "common.h"

namespace calls {

struct Socket {
  Socket(Call call, int family) : fd(checked(call, socket(family, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), "socket")) {}
  Socket(const Socket &) = delete;
  ~Socket() { close(fd); }
  const int fd;
};

inline Napi::Value peerCredentials(Call call) {
  ucred peer{};
  socklen_t size = sizeof peer;
  checked(call, getsockopt(intAt(call, 0), SOL_SOCKET, SO_PEERCRED, &peer, &size), "reading peer credentials");
  auto result = Napi::Object::New(call.Env());
  result.Set("pid", peer.pid);
  result.Set("uid", peer.uid);
  result.Set("gid", peer.gid);
  return result;
}

// A leading @ means the abstract namespace, as in NOTIFY_SOCKET.
inline void sendDatagram(Call call) {
  std::string path = textAt(call, 0);
  sockaddr_un address{};
  if (path.size() >= sizeof address.sun_path) throw Napi::RangeError::New(call.Env(), "the socket's path is too long");
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  Socket socket(call, AF_UNIX);
  auto data = bytesAt(call, 1);
  checked(call, sendto(socket.fd, data.Data(), data.Length(), MSG_NOSIGNAL, reinterpret_cast<sockaddr *>(&address),
                       offsetof(sockaddr_un, sun_path) + path.size()), "sending to " + path);
}

// Begins a datagram to a loopback port. With MSG_PROBE it passes the hook, and nothing is sent.
inline void probeLoopback(Call call) {
  constexpr int MSG_PROBE = 0x10;
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_port = htons(intAt(call, 0));
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  Socket socket(call, AF_INET);
  checked(call, sendto(socket.fd, "", 0, MSG_PROBE, reinterpret_cast<sockaddr *>(&address), sizeof address), "sendto");
}

inline Napi::Value openNetlink(Call call) {
  return number(call, checked(call, socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, intAt(call, 0)), "netlink"));
}

inline Napi::Value openProcess(Call call) { return number(call, checked(call, syscall(SYS_pidfd_open, intAt(call, 0), 0), "pidfd_open")); }

// (descriptor, request, argument), for a request whose number gives the size of its argument.
inline void control(Call call) {
  unsigned int request = call[1].As<Napi::Number>().Uint32Value();
  if (bytesAt(call, 2).Length() != _IOC_SIZE(request)) throw Napi::RangeError::New(call.Env(), "the buffer does not fit the request");
  checked(call, ioctl(intAt(call, 0), request, bytesAt(call, 2).Data()), "ioctl");
}

// Makes a thread begin its sleeping system call again, without a signal that it or its parent could see. The tracer is
// a thread of its own, whose exit detaches it at once; PTRACE_DETACH would have to wait for the other to stop.
inline void restartSystemCall(Call call) {
  std::thread([thread = intAt(call, 0)] {
    if (ptrace(PTRACE_SEIZE, thread, 0, 0) == 0) return (void)ptrace(PTRACE_INTERRUPT, thread, 0, 0);
    // It has a tracer already. A stop wakes it too, and cannot be blocked.
    if (errno == EPERM && syscall(SYS_tkill, thread, SIGSTOP) == 0) syscall(SYS_tkill, thread, SIGCONT);
  }).detach();
}

inline Napi::Value readClock(Call call) {
  timespec now{};
  checked(call, clock_gettime(intAt(call, 0), &now), "clock_gettime");
  return Napi::BigInt::New(call.Env(), int64_t{now.tv_sec} * 1000000000 + now.tv_nsec);
}

}  // namespace calls
