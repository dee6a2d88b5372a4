/* Counters that threads share, and hints to the processor. Every access is sequentially consistent. */
#ifndef RAREEST_ATOMIC_H
#define RAREEST_ATOMIC_H

#include <stdint.h>

#if defined(_MSC_VER)
#include <windows.h>
#define counter_add(counter, amount) InterlockedExchangeAdd64(counter, amount)
#define counter_swap(counter, value) InterlockedExchange64(counter, value)
#define counter_read(counter) InterlockedOr64(counter, 0)
#define give_way() SwitchToThread()
#define prefetch(address) ((void)(address))
#else
#include <sched.h>
#define counter_add(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_SEQ_CST)
#define counter_swap(counter, value) __atomic_exchange_n(counter, value, __ATOMIC_SEQ_CST)
#define counter_read(counter) __atomic_load_n(counter, __ATOMIC_SEQ_CST)
#define give_way() sched_yield()
/* Without the empty statement, GCC drops a function that does nothing but prefetch. */
#define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
#endif

#endif
