//! Block-diagonal patterns.

use mmmc_linalg::Pattern;

/// The lower triangle of a matrix with dense diagonal blocks of these sizes.
pub fn block_pattern(sizes: impl Iterator<Item = usize>) -> Pattern {
    let mut pattern = Pattern { starts: vec![0], rows: Vec::new() };
    for size in sizes {
        let first = pattern.size();
        for column in first..first + size {
            pattern.rows.extend(column as u32..(first + size) as u32);
            pattern.starts.push(pattern.rows.len());
        }
    }
    pattern
}
