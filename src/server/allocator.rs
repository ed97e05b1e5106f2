//! mimalloc, with a stack of freed blocks of each size in front of it on the worker threads.
//!
//! mimalloc goes through a whole page before it reuses a block. The block that was freed last is still in the processor's
//! cache, and a command takes some seventy.

#![expect(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use mimalloc::MiMalloc;

const ALIGN: usize = 16;
const LARGEST: usize = 64 << 10;
const CLASSES: usize = 45;
/// In each class, which bounds what a worker holds back at under 16 MiB.
const MOST_BYTES: usize = 1 << 20;
const MOST_BLOCKS: usize = 64;
/// mimalloc keeps freed pages for a second, in which a burst of large bodies can fill any amount of memory. So those of
/// a block of this size go back to the kernel at once.
const GIVEN_BACK: usize = 2 << 20;
/// A multiple of every page size.
const PAGE: usize = 64 << 10;
const MADV_DONTNEED: c_int = 4;

unsafe extern "C" {
    fn madvise(start: *mut c_void, length: usize, advice: c_int) -> c_int;
}

pub struct Allocator;

struct Stack {
    /// Each block begins with the address of the next.
    top: Cell<*mut u8>,
    /// How many more it takes. It stays zero on other threads, which may end and would leak their stacks.
    room: Cell<usize>,
}

thread_local! {
    static STACKS: [Stack; CLASSES] = const { [const { Stack { top: Cell::new(null_mut()), room: Cell::new(0) } }; CLASSES] };
}

/// For a thread that never ends.
pub fn keep_blocks_on_this_thread() {
    let mut size = 1;
    while let Some((class, rounded)) = class_of(size, 1) {
        STACKS.with(|stacks| stacks[class].room.set(MOST_BLOCKS.min(MOST_BYTES / rounded)));
        size = rounded + 1;
    }
}

/// With the size of all its blocks. As in mimalloc, there are four classes to each doubling, so rounding wastes nothing.
#[inline(always)]
fn class_of(size: usize, align: usize) -> Option<(usize, usize)> {
    if size > LARGEST || align > ALIGN {
        None
    } else if size <= 128 {
        Some((size.div_ceil(ALIGN), size.next_multiple_of(ALIGN)))
    } else {
        let doublings = (size - 1).ilog2() as usize;
        let quarter = ((size - 1) >> (doublings - 2)) & 3;
        Some((9 + 4 * (doublings - 7) + quarter, (5 + quarter) << (doublings - 2)))
    }
}

/// What mimalloc is asked for, on every thread, so that any block of a class will do for any other.
#[inline(always)]
fn rounded(size: usize, align: usize) -> Layout {
    let (size, align) = class_of(size, align).map_or((size, align), |(_, size)| (size, ALIGN));
    // SAFETY: it is the caller's valid layout, or a small one with an alignment that is a power of two.
    unsafe { Layout::from_size_align_unchecked(size, align) }
}

/// SAFETY: as for `dealloc`.
#[inline(never)]
unsafe fn free(block: *mut u8, layout: Layout) {
    if layout.size() >= GIVEN_BACK {
        let (start, end) = (block.addr().next_multiple_of(PAGE), (block.addr() + layout.size()) / PAGE * PAGE);
        // SAFETY: these whole pages lie within the block, whose contents are no longer needed.
        unsafe { madvise(block.with_addr(start).cast(), end - start, MADV_DONTNEED) };
    }
    unsafe { MiMalloc.dealloc(block, rounded(layout.size(), layout.align())) }
}

/// SAFETY: as for `realloc`, with both sizes over `LARGEST`.
#[inline(never)]
unsafe fn resize(block: *mut u8, old: Layout, size: usize) -> *mut u8 {
    if old.size() < GIVEN_BACK || size <= old.size() {
        return unsafe { MiMalloc.realloc(block, old, size) };
    }
    let moved = unsafe { MiMalloc.alloc(Layout::from_size_align_unchecked(size, old.align())) };
    if !moved.is_null() {
        unsafe { moved.copy_from_nonoverlapping(block, old.size()) };
        unsafe { free(block, old) };
    }
    moved
}

// SAFETY: every block comes from mimalloc with the layout that `rounded` gives, and goes back to it with the same. One on
// a stack is of that stack's class, is in no one's use, and is at least 16 bytes long and aligned, as no size is zero.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let reused = class_of(layout.size(), layout.align()).and_then(|(class, _)| {
            STACKS.with(|stacks| {
                let (Stack { top, room }, block) = (&stacks[class], stacks[class].top.get());
                (!block.is_null()).then(|| {
                    top.set(unsafe { block.cast::<*mut u8>().read() });
                    room.set(room.get() + 1);
                    block
                })
            })
        });
        reused.unwrap_or_else(|| unsafe { MiMalloc.alloc(rounded(layout.size(), layout.align())) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let kept = class_of(layout.size(), layout.align()).and_then(|(class, _)| {
            STACKS.with(|stacks| {
                let Stack { top, room } = &stacks[class];
                room.set(room.get().checked_sub(1)?);
                unsafe { block.cast::<*mut u8>().write(top.replace(block)) };
                Some(())
            })
        });
        if kept.is_none() {
            unsafe { free(block, layout) }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { MiMalloc.alloc_zeroed(rounded(layout.size(), layout.align())) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let (old, new) = (rounded(layout.size(), layout.align()), rounded(size, layout.align()));
        if old == new {
            block
        } else if old.size() > LARGEST && new.size() > LARGEST {
            unsafe { resize(block, old, size) }
        } else {
            let moved = unsafe { self.alloc(Layout::from_size_align_unchecked(size, layout.align())) };
            if !moved.is_null() {
                unsafe { moved.copy_from_nonoverlapping(block, layout.size().min(size)) };
                unsafe { self.dealloc(block, layout) };
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_class_has_one_size_which_fits_all_of_it() {
        let mut sizes = [0; CLASSES];
        for size in 1..=LARGEST {
            let (class, rounded) = class_of(size, 8).unwrap();
            assert!(rounded >= size && rounded % ALIGN == 0 && [0, rounded].contains(&sizes[class]), "{size}");
            sizes[class] = rounded;
        }
        assert!(sizes.iter().map(|size| MOST_BYTES.min(size * MOST_BLOCKS)).sum::<usize>() < 16 << 20);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn live_blocks_are_aligned_and_keep_their_bytes(
            steps in prop::collection::vec((0usize..8, prop_oneof![1usize..300, 60_000usize..70_000], 0u32..7, any::<bool>()), 1..60),
        ) {
            keep_blocks_on_this_thread();
            let mut live: [Option<(*mut u8, Layout)>; 8] = [None; 8];
            for (at, size, align, resizes) in steps {
                let holds_its_mark = |block: *mut u8, length| unsafe { *std::slice::from_raw_parts(block, length) == *vec![at as u8; length] };
                let (block, layout) = match live[at] {
                    Some((block, old)) if resizes => {
                        let block = unsafe { Allocator.realloc(block, old, size) };
                        prop_assert!(holds_its_mark(block, size.min(old.size())));
                        (block, Layout::from_size_align(size, old.align()).unwrap())
                    }
                    old => {
                        prop_assert!(old.is_none_or(|(block, old)| holds_its_mark(block, old.size())));
                        old.into_iter().for_each(|(block, old)| unsafe { Allocator.dealloc(block, old) });
                        let layout = Layout::from_size_align(size, 1 << align).unwrap();
                        (unsafe { Allocator.alloc(layout) }, layout)
                    }
                };
                prop_assert_eq!(block.addr() % layout.align(), 0);
                unsafe { block.write_bytes(at as u8, size) };
                live[at] = Some((block, layout));
            }
        }
    }
}
