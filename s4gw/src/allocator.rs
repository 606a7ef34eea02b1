//! Where memory comes from: huge pages for the large tables, and ordinary ones for the rest.
//!
//! A phone's turn reads a few places in a gigabyte, and with small pages each costs a walk of the
//! page tables. But a heap that is all in huge pages holds some 40 MB that nothing uses.

#![expect(unsafe_code, reason = "an allocator deals in pointers")]

use std::{
    alloc::{GlobalAlloc, Layout},
    ptr,
};

use libmimalloc_sys::{mi_option_set, mi_option_t};
use mimalloc::MiMalloc;
use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap_anonymous, munmap};

const HUGE_PAGE: usize = 2 << 20;
/// A multiple of every size that an ordinary page has.
const GRAIN: usize = 64 << 10;

/// mimalloc's `purge_delay`, for which its crate has no name.
const PURGE_DELAY: mi_option_t = 15;

pub(crate) struct Allocator;

/// Has free pages go back to the kernel at once.
pub(crate) fn configure() {
    // SAFETY: There is only one thread yet.
    unsafe { mi_option_set(PURGE_DELAY, 0) }
}

/// The length of a block's own mapping, if it fills a huge page.
fn mapped_length(layout: Layout) -> Option<usize> {
    let length = layout.size().next_multiple_of(GRAIN);
    (length >= HUGE_PAGE && layout.align() <= HUGE_PAGE).then_some(length)
}

/// Zeros that start at a huge page, or null.
fn map(length: usize) -> *mut u8 {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: The kernel chooses the address, and nothing else knows of what is unmapped or advised.
    unsafe {
        let wider = mmap_anonymous(ptr::null_mut(), length + HUGE_PAGE, access, MapFlags::PRIVATE);
        let Ok(wider) = wider else { return ptr::null_mut() };
        let before = wider.addr().next_multiple_of(HUGE_PAGE) - wider.addr();
        let start = wider.byte_add(before);
        // It is of use whichever of these fails.
        let _ = munmap(wider, before);
        let _ = munmap(start.byte_add(length), HUGE_PAGE - before);
        let _ = madvise(start, length, Advice::LinuxHugepage);
        start.cast()
    }
}

// SAFETY: A layout always leads to the same source, and a mapping is as large and as aligned as it asks.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: The caller's promises are passed on.
        mapped_length(layout).map_or_else(|| unsafe { MiMalloc.alloc(layout) }, map)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: As above.
        mapped_length(layout).map_or_else(|| unsafe { MiMalloc.alloc_zeroed(layout) }, map)
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: The caller vouches for the block, and that the size makes a layout.
        unsafe {
            let new_layout = Layout::from_size_align_unchecked(size, layout.align());
            if mapped_length(layout).or(mapped_length(new_layout)).is_none() {
                return MiMalloc.realloc(block, layout, size);
            }
            let new = self.alloc(new_layout);
            if !new.is_null() {
                new.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            new
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: The block was allocated with this layout, and so from this source.
        unsafe {
            match mapped_length(layout) {
                Some(length) => _ = munmap(block.cast(), length),
                None => MiMalloc.dealloc(block, layout),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_option_is_the_one_whose_default_is_a_second() {
        // SAFETY: No test sets an option.
        assert_eq!(unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) }, 1000);
    }

    #[test]
    fn a_block_keeps_its_contents_as_it_moves_between_the_sources() {
        let mut block = vec![7_u8; 1000];
        for size in [HUGE_PAGE - GRAIN, HUGE_PAGE - 1, 3 * HUGE_PAGE + 1, HUGE_PAGE, 2000] {
            block.reserve_exact(size.saturating_sub(block.len()));
            block.resize(size, 7);
            block.shrink_to_fit();
            assert!(block == vec![7; size]);
            assert!(size <= HUGE_PAGE - GRAIN || block.as_ptr().addr().is_multiple_of(HUGE_PAGE));
        }
        assert!(vec![0_u64; HUGE_PAGE].iter().all(|&word| word == 0));
    }
}
