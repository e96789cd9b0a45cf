// SPDX-License-Identifier: GPL-2.0-or-later
// Descriptors that Node cannot wait on by itself. Each function returns another that stops the watch.
#pragma once
#include <memory>
#include <bpf/libbpf.h>
#include "common.h"

namespace events {

struct Watch {
  Watch(Call call) : callback(Napi::Persistent(call[1].As<Napi::Function>())), context(call.Env(), "pulsek") {}
  ~Watch() { ring_buffer__free(ring); }

  uv_poll_t poll{};
  Napi::FunctionReference callback;
  Napi::AsyncContext context;
  ring_buffer *ring = nullptr;
  Napi::Array batch;
};

// A batch is bounded, so that a flood cannot keep the event loop from renewing leases.
inline int collect(void *opaque, void *data, size_t size) {
  auto &batch = static_cast<Watch *>(opaque)->batch;
  batch.Set(batch.Length(), Napi::Buffer<char>::Copy(batch.Env(), static_cast<char *>(data), size));
  return batch.Length() < 128 ? 0 : -EAGAIN;
}

inline void ready(uv_poll_t *poll, int, int) {
  auto *watch = static_cast<Watch *>(poll->data);
  Napi::Env env = watch->callback.Env();
  Napi::HandleScope scope(env);
  try {
    watch->batch = Napi::Array::New(env);
    if (watch->ring) ring_buffer__consume(watch->ring);
    watch->callback.MakeCallback(env.Global(), {watch->batch}, watch->context);
  } catch (const Napi::Error &error) {
    napi_fatal_exception(env, error.Value());
  }
}

inline Napi::Value start(Call call, std::unique_ptr<Watch> watch, int conditions) {
  uv_loop_t *loop;
  napi_get_uv_event_loop(call.Env(), &loop);
  errno = -uv_poll_init(loop, &watch->poll, intAt(call, 0));
  checked(call, -errno, "watching a descriptor");
  watch->poll.data = watch.get();
  uv_poll_start(&watch->poll, conditions, ready);

  auto running = std::make_shared<Watch *>(watch.release());
  return Napi::Function::New(call.Env(), [running](Call) {
    if (!*running) return;
    uv_close(reinterpret_cast<uv_handle_t *>(&(*running)->poll), [](uv_handle_t *handle) {
      auto *closed = static_cast<Watch *>(handle->data);
      Napi::HandleScope scope(closed->callback.Env());
      delete closed;
    });
    *running = nullptr;
  });
}

inline Napi::Value watchRing(Call call) {
  auto watch = std::make_unique<Watch>(call);
  watch->ring = ring_buffer__new(intAt(call, 0), collect, watch.get(), nullptr);
  checked(call, watch->ring ? 0 : -1, "opening the ring buffer");
  return start(call, std::move(watch), UV_READABLE);
}

inline Napi::Value watchMounts(Call call) { return start(call, std::make_unique<Watch>(call), UV_PRIORITIZED); }

}  // namespace events
