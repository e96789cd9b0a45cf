// SPDX-License-Identifier: GPL-2.0-or-later
// Reading and writing BPF maps. What the bytes mean is TypeScript's business.
#pragma once
#include <sys/mman.h>
#include <bpf/bpf.h>
#include "common.h"

namespace maps {

inline bpf_map_info describe(Call call) {
  bpf_map_info info{};
  __u32 size = sizeof info;
  checked(call, bpf_obj_get_info_by_fd(intAt(call, 0), &info, &size), "describing a map");
  return info;
}

// The kernel reads as many bytes as the map says, so a shorter buffer must never reach it.
inline const char *exactly(Call call, size_t index, size_t size) {
  if (bytesAt(call, index).Length() != size) throw Napi::RangeError::New(call.Env(), "the buffer does not fit the map");
  return bytesAt(call, index).Data();
}

inline Napi::Value createTable(Call call) {
  bpf_map_create_opts options{};
  options.sz = sizeof options;
  options.map_flags = BPF_F_INNER_MAP | BPF_F_MMAPABLE;
  int table = bpf_map_create(BPF_MAP_TYPE_ARRAY, "pulsek_table", sizeof(__u32), intAt(call, 0), intAt(call, 1), &options);
  return number(call, checked(call, table, "creating a table"));
}

inline Napi::Value openById(Call call) { return number(call, checked(call, bpf_map_get_fd_by_id(intAt(call, 0)), "opening a table")); }

inline Napi::Value lookup(Call call) {
  auto info = describe(call);
  auto value = Napi::Buffer<char>::New(call.Env(), info.value_size);
  int result = bpf_map_lookup_elem(intAt(call, 0), exactly(call, 1, info.key_size), value.Data());
  if (result == -ENOENT) return call.Env().Undefined();
  checked(call, result, "reading a map");
  return value;
}

inline void update(Call call) {
  auto info = describe(call);
  const char *key = exactly(call, 1, info.key_size), *value = exactly(call, 2, info.value_size);
  checked(call, bpf_map_update_elem(intAt(call, 0), key, value, BPF_ANY), "writing a map");
}

inline void remove(Call call) {
  int result = bpf_map_delete_elem(intAt(call, 0), exactly(call, 1, describe(call).key_size));
  if (result != -ENOENT) checked(call, result, "deleting from a map");
}

inline Napi::Value keys(Call call) {
  auto info = describe(call);
  auto all = Napi::Array::New(call.Env());
  for (const char *previous = nullptr; all.Length() < info.max_entries;) {
    auto key = Napi::Buffer<char>::New(call.Env(), info.key_size);
    int result = bpf_map_get_next_key(intAt(call, 0), previous, key.Data());
    if (result == -ENOENT) break;
    checked(call, result, "listing a map");
    all.Set(all.Length(), key);
    previous = key.Data();
  }
  return all;
}

// Programs read these bytes meanwhile, so aligned words must change whole.
template <typename Word>
bool copyWords(char *to, const char *from, size_t size, size_t offset) {
  if ((size | offset) % sizeof(Word)) return false;
  for (size_t at = 0; at < size; at += sizeof(Word)) {
    Word word;
    memcpy(&word, from + at, sizeof word);
    __atomic_store_n(reinterpret_cast<Word *>(to + at), word, __ATOMIC_RELAXED);
  }
  return true;
}

// (map, offset, bytes): copies to or from an array map's memory.
template <bool writes>
void transfer(Call call) {
  size_t offset = call[1].As<Napi::Number>().Uint32Value();
  auto bytes = bytesAt(call, 2);
  size_t size = bytes.Length();
  void *memory = mmap(nullptr, offset + size, PROT_READ | PROT_WRITE, MAP_SHARED, intAt(call, 0), 0);
  checked(call, memory == MAP_FAILED ? -1 : 0, "mapping a map");
  char *place = static_cast<char *>(memory) + offset;
  if (!writes) memcpy(bytes.Data(), place, size);
  else if (!copyWords<__u64>(place, bytes.Data(), size, offset) && !copyWords<__u32>(place, bytes.Data(), size, offset))
    memcpy(place, bytes.Data(), size);
  munmap(memory, offset + size);
}

}  // namespace maps
