//! Large arrays on huge pages. A gather from a table of a million rows misses the processor's cache of
//! small pages on almost every row, and filling a new table spends more time in page faults than in work.

/// A huge page on x86-64, and a multiple of every small page.
#[cfg(target_os = "linux")]
const HUGE_PAGE: usize = 2 << 20;

/// Zeros that have not been touched yet, on huge pages where the system gives them.
pub fn zeros<T: bytemuck::Zeroable>(len: usize) -> Vec<T> {
    let values = bytemuck::zeroed_vec::<T>(len);
    #[cfg(target_os = "linux")]
    {
        let start = values.as_ptr().cast::<u8>();
        let skipped = start.align_offset(HUGE_PAGE);
        let whole_pages = size_of_val(&values[..]).saturating_sub(skipped) / HUGE_PAGE;
        if whole_pages > 0 {
            // SAFETY: the range lies inside the allocation, and this advice changes none of its bytes.
            // If it is refused, the pages stay small.
            unsafe {
                libc::madvise(
                    start.add(skipped).cast_mut().cast(),
                    whole_pages * HUGE_PAGE,
                    libc::MADV_HUGEPAGE,
                )
            };
        }
    }
    values
}

/// A copy on such pages.
pub fn copy<T: bytemuck::Pod>(values: &[T]) -> Vec<T> {
    let mut copy = zeros(values.len());
    copy.copy_from_slice(values);
    copy
}
