// SPDX-License-Identifier: GPL-2.0-or-later
#pragma once
#include <cerrno>
#include <cstring>
#include <string>
#include <napi.h>
#include <uv.h>

using Call = const Napi::CallbackInfo &;

// Returns a call's result, or throws an error shaped like Node's own, with `code` set to the errno's name.
inline long checked(Call call, long result, const std::string &what, const std::string &detail = "") {
  if (result >= 0) return result;
  int number = errno;
  auto error = Napi::Error::New(call.Env(), what + ": " + strerror(number) + detail);
  const char *name = strerrorname_np(number);
  error.Set("code", name ? name : "EUNKNOWN");
  throw error;
}

inline Napi::Value number(Call call, double value) { return Napi::Number::New(call.Env(), value); }
inline int intAt(Call call, size_t index) { return call[index].As<Napi::Number>().Int32Value(); }
inline std::string textAt(Call call, size_t index) { return call[index].As<Napi::String>(); }
inline Napi::Buffer<char> bytesAt(Call call, size_t index) { return call[index].As<Napi::Buffer<char>>(); }
