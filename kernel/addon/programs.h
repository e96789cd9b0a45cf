// SPDX-License-Identifier: GPL-2.0-or-later
// Loading, attaching and pinning BPF programs.
#pragma once
#include <fcntl.h>
#include <unistd.h>
#include <map>
#include <memory>
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include "common.h"

namespace programs {

inline std::string warnings;

inline int keepWarning(libbpf_print_level level, const char *format, va_list arguments) {
  char *text;
  if (level != LIBBPF_WARN || vasprintf(&text, format, arguments) < 0) return 0;
  warnings += text;
  free(text);
  // A verifier's log is long, and its reason comes last.
  const size_t kept = 1 << 20;
  if (warnings.size() > kept) warnings.erase(0, warnings.size() - kept);
  return 0;
}

// load(object, mapDirectory, wanted, previousLabels): maps already pinned in the directory are reused, and the rest are
// pinned there. `previous_labels` is never pinned: it is the map given, whatever its size, or else an empty one.
inline Napi::Value load(Call call) {
  warnings.clear();
  libbpf_set_print(keepWarning);
  std::unique_ptr<bpf_object, decltype(&bpf_object__close)> object(bpf_object__open(textAt(call, 0).c_str()),
                                                                   bpf_object__close);
  checked(call, object ? 0 : -1, "opening " + textAt(call, 0));

  bpf_map *map;
  bpf_object__for_each_map(map, object.get()) {
    std::string name = bpf_map__name(map);
    if (bpf_map__is_internal(map) && name.find(".bss") == std::string::npos) continue;
    if (name == "previous_labels") {
      if (call[3].IsNumber()) checked(call, bpf_map__reuse_fd(map, intAt(call, 3)), "reusing the previous labels");
      continue;
    }
    std::string path = textAt(call, 1) + "/" + (bpf_map__is_internal(map) ? "state" : name);
    checked(call, bpf_map__set_pin_path(map, path.c_str()), "pinning " + name);
  }

  auto wanted = call[2].As<Napi::Function>();
  bpf_program *program;
  bpf_object__for_each_program(program, object.get()) {
    auto name = Napi::String::New(call.Env(), bpf_program__name(program));
    bpf_program__set_autoload(program, wanted({name}).ToBoolean());
  }
  int loaded = bpf_object__load(object.get());
  checked(call, loaded, "loading pulsek", loaded < 0 ? "\n" + warnings : "");

  auto descriptors = Napi::Object::New(call.Env());
  bpf_object__for_each_program(program, object.get()) {
    if (!bpf_program__autoload(program)) continue;
    descriptors.Set(bpf_program__name(program), checked(call, fcntl(bpf_program__fd(program), F_DUPFD_CLOEXEC, 0), "dup"));
  }
  return descriptors;
}

inline Napi::Value attachHook(Call call) {
  return number(call, checked(call, bpf_raw_tracepoint_open(nullptr, intAt(call, 0)), "attaching to a hook"));
}

inline Napi::Value attachCgroup(Call call) {
  static const std::map<std::string, bpf_attach_type> hooks = {
      {"ingress", BPF_CGROUP_INET_INGRESS},           {"egress", BPF_CGROUP_INET_EGRESS},
      {"connect4", BPF_CGROUP_INET4_CONNECT},         {"connect6", BPF_CGROUP_INET6_CONNECT},
      {"sendmsg4", BPF_CGROUP_UDP4_SENDMSG},          {"sendmsg6", BPF_CGROUP_UDP6_SENDMSG},
      {"recvmsg4", BPF_CGROUP_UDP4_RECVMSG},          {"recvmsg6", BPF_CGROUP_UDP6_RECVMSG},
      {"getpeername4", BPF_CGROUP_INET4_GETPEERNAME}, {"getpeername6", BPF_CGROUP_INET6_GETPEERNAME},
  };
  auto hook = hooks.find(textAt(call, 2));
  if (hook == hooks.end()) throw Napi::RangeError::New(call.Env(), "a cgroup has no such hook");
  auto type = hook->second;
  return number(call, checked(call, bpf_link_create(intAt(call, 0), intAt(call, 1), type, nullptr), "attaching to the root cgroup"));
}

inline Napi::Value run(Call call) {
  bpf_test_run_opts options{};
  options.sz = sizeof options;
  checked(call, bpf_prog_test_run_opts(intAt(call, 0), &options), "running a program");
  return number(call, options.retval);
}

// Runs an iterator program that writes nothing.
inline void iterate(Call call) {
  int link = checked(call, bpf_link_create(intAt(call, 0), 0, BPF_TRACE_ITER, nullptr), "attaching an iterator");
  int iterator = bpf_iter_create(link);
  close(link);
  checked(call, iterator, "starting an iterator");
  char none;
  ssize_t result;
  while ((result = read(iterator, &none, 1)) < 0 && (errno == EAGAIN || errno == EINTR)) continue;
  close(iterator);
  checked(call, result, "running an iterator");
}

inline void pin(Call call) { checked(call, bpf_obj_pin(intAt(call, 0), textAt(call, 1).c_str()), "pinning " + textAt(call, 1)); }

inline Napi::Value openPinned(Call call) {
  return number(call, checked(call, bpf_obj_get(textAt(call, 0).c_str()), "opening " + textAt(call, 0)));
}

}  // namespace programs
