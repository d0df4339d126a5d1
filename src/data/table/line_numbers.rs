//! The line of each row, for messages.

/// It keeps only the rows whose line does not follow that of the row before, which most files lack.
#[derive(Default)]
pub(crate) struct LineNumbers {
    /// Each such row, and its line.
    jumps: Vec<(usize, u64)>,
    rows: usize,
    last: Option<u64>,
}

impl LineNumbers {
    pub fn push(&mut self, line: u64) {
        if self.last.is_none_or(|last| last + 1 != line) {
            self.jumps.push((self.rows, line));
        }
        self.rows += 1;
        self.last = Some(line);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn of(&self, row: usize) -> u64 {
        let jumps = &self.jumps[..self.jumps.partition_point(|&(first_row, _)| first_row <= row)];
        jumps.last().map_or(0, |&(first_row, line)| line + (row - first_row) as u64)
    }
}
