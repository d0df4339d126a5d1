//! From the cells of a table to features and targets. Start reading at `cells`.
//!
//! | step | files |
//! |---|---|
//! | store the cells as they are written | `cells`, `labels`, `kept`, `line_numbers` |
//! | settle what each column's words mean, and find rows of totals | `values`, `interpret`, `totals`, `total_names` |
//! | choose numbers or categories for each column | `mixed`, `input` |
//! | build the matrix | `encode`, `columns` |
//! | the result, and how to read new rows in the same way | `dataset`, `names`, `notes`, `schema` |
//!
//! It may use `cell`, `text` and `delimited`, and knows no format.

pub(super) mod cells;
pub(super) mod columns;
pub(super) mod dataset;
pub(super) mod encode;
pub(super) mod gap_marks;
pub(super) mod input;
pub(super) mod interpret;
pub(super) mod kept;
pub(super) mod labels;
pub(super) mod line_numbers;
pub(super) mod mixed;
pub(super) mod names;
pub(super) mod notes;
pub(super) mod schema;
pub(super) mod total_names;
pub(super) mod totals;
pub(super) mod values;
