//! The variables of a sparse Jacobian that share no row, and so can be moved by one call
//! (Curtis, Powell and Reid, 1974).

use crate::linalg::sparse::Pattern;
use std::sync::Arc;

/// A pattern, and its columns in groups within which no two share a row.
pub(crate) struct Groups {
    pub pattern: Arc<Pattern>,
    pub(super) members: Vec<Vec<usize>>,
}

impl Groups {
    /// Each column joins the first group that has none of its rows.
    pub fn of(pattern: Arc<Pattern>) -> Self {
        let transposed = pattern.transposed();
        let mut members = Vec::<Vec<usize>>::new();
        let mut group_of = Vec::<usize>::new();
        // For each group, the last column that it was closed to.
        let mut closed_to = Vec::new();
        for column in 0..pattern.shape().1 {
            for &row in pattern.rows_of(column) {
                let before = transposed.rows_of(row).iter().take_while(|&&other| other < column);
                before.for_each(|&other| closed_to[group_of[other]] = column);
            }
            let open = closed_to.iter().position(|&last| last != column);
            let group = open.unwrap_or_else(|| {
                members.push(Vec::new());
                closed_to.push(column);
                members.len() - 1
            });
            members[group].push(column);
            group_of.push(group);
        }
        Self { pattern, members }
    }
}
