//! Makes an input's cost a finding. Without a sanitizer libFuzzer sees no allocation, and it times by the wall clock.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Of CPU. This build is some twenty times slower than a release, and a target does its work several times over.
const TIME: Duration = Duration::from_secs(1);
/// The targets' own checks parse whole documents, at up to a hundred bytes for each of the input's.
const MEMORY: usize = 2 << 20;
const MEMORY_FOR_EACH_BYTE: usize = 256;

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes on to the system's allocator as it came.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(HELD.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(block, layout) }
    }
}

pub fn within_limits(bytes: &[u8], target: fn(&[u8])) {
    let cpu = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
    let (began, held) = (cpu(), HELD.load(Relaxed));
    PEAK.store(held, Relaxed);
    target(bytes);
    let (took, taken, size) = (cpu() - began, PEAK.load(Relaxed) - held, bytes.len());
    assert!(took <= TIME, "{size} bytes took {took:?}");
    assert!(taken <= MEMORY + MEMORY_FOR_EACH_BYTE * size, "{size} bytes took {taken} bytes of memory");
}
