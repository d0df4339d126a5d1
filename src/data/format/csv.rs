//! CSV: a column of labels among columns of features.

use crate::data::cell::Cell;
use crate::data::cell::number::{is_missing, not_a_number, parse_either};
use crate::data::delimited::{Delimited, Layout, Row};
use crate::data::error::{Result, refuse};
use crate::data::options::Reader;
use crate::data::strings::{decode, is_same_name, list, quote};
use crate::data::table::cells::{Cells, Request};
use crate::data::table::dataset::Table;
use crate::data::table::encode::encode;
use crate::data::table::gap_marks::GapMarks;
use crate::data::table::input::Input;
use crate::data::table::labels::check_word;
use crate::data::table::notes::{DROPPED, Notes};
use crate::data::table::schema::{Form, Schema, Style};
use crate::data::table::{mixed, total_names, values};
use crate::data::text::lines::Lines;

pub(crate) const SEPARATORS: &[u8] = b"\t;, ";

/// What becomes of the columns of a file.
struct Roles {
    features: Vec<Input>,
    label: Input,
    kept: Vec<Input>,
}

pub(crate) fn read(lines: Lines, options: &Reader) -> Result<Table> {
    let file = Delimited::new(lines, SEPARATORS, options)?;
    let (style, usual_width) = (Style::of(&file), file.layout.usual_width);
    let mut notes = Notes::default();
    let Roles { features: mut wanted, mut label, kept } = roles(&file.layout, options, &mut notes)?;
    let first_feature = wanted.first().map(|input| input.position);
    wanted.push(label.clone());

    let label_position = label.position;
    let check = |row: &Row, column: usize, rows_above: usize| match column {
        _ if options.mixed => Ok(()),
        _ if column == label_position => {
            check_word(row.text(column)).map_err(|r| row.blame(column, r))
        }
        _ => {
            // Labels that do not come last nearly always come first.
            let may_be_label = options.label.is_none()
                && Some(column) == first_feature
                && parse_either(row.text(label_position)).is_some();
            check_feature(row, column, rows_above, may_be_label)
        }
    };
    let request = Request {
        wanted: &wanted,
        kept: &kept,
        required: options.mixed.then_some(label_position),
        keeps_empty_rows: false,
        gap_marks: &GapMarks::new(&options.gap_marks),
        check: &check,
    };
    let mut cells = Cells::read(file, &request, &mut notes)?;
    request.gap_marks.note_unused(&mut notes);
    let mut inputs = wanted;
    inputs.pop();
    values::settle(&mut cells, &mut inputs, &mut label, options, &mut notes)?;

    let mut places = Vec::from_iter(0..inputs.len());
    if options.mixed {
        (places, inputs) = mixed::choose_features(
            &cells,
            inputs,
            &label,
            style,
            usual_width,
            options,
            &mut notes,
        )?;
    }
    let labels = values::read_labels(&cells, cells.width() - 1)?;
    let kept_cells = std::mem::take(&mut cells.kept);
    let features = encode(cells, &places, &inputs, &mut notes)?;
    let schema =
        Schema { label: label.name.clone(), form: Form::Csv { style, label, inputs, kept } };
    Ok(Table { features, labels, schema, kept: kept_cells, notes: notes.lines() })
}

fn roles(layout: &Layout, options: &Reader, notes: &mut Notes) -> Result<Roles> {
    let input = |position: usize| {
        let name = layout.header.get(position).filter(|name| !name.is_empty());
        Input::new(name.cloned().unwrap_or_else(|| (position + 1).to_string()), position)
    };
    let label = match &options.label {
        Some(name) => find(layout, "--label", name)?,
        None => layout.usual_width - 1,
    };
    let mut columns =
        Vec::from_iter((layout.index_columns..layout.width).filter(|&at| at != label));
    if columns.first().is_none_or(|&first| first >= layout.usual_width && options.label.is_none()) {
        refuse!(
            "there is no feature column; separate columns by commas, semicolons, tabs or spaces"
        );
    }
    for name in &options.dropped {
        let dropped = find(layout, "--drop", name)?;
        if dropped == label || columns == [dropped] {
            refuse!("--drop {name} would leave no label or no feature");
        }
        columns.retain(|&column| column != dropped);
        notes.mention(DROPPED, quote(input(dropped).name));
    }
    let mut kept = Vec::new();
    for name in &options.kept {
        let position = find(layout, "--keep", name)?;
        if columns == [position] {
            refuse!("--keep {name} would leave no feature");
        }
        columns.retain(|&column| column != position);
        kept.push(input(position));
    }

    let mut features = Vec::from_iter(columns.iter().copied().map(input));
    for name in options.categorical.iter().filter(|_| options.mixed) {
        let Ok(at) = columns.binary_search(&find(layout, "--categorical", name)?) else {
            refuse!("--categorical {name} is no feature: it is the label, an index or dropped");
        };
        features[at].is_categorical = true;
    }
    Ok(Roles { features, label: input(label), kept })
}

/// Where features must be numbers, refuses a cell that is neither a number in any spelling nor a date.
fn check_feature(row: &Row, column: usize, rows_above: usize, may_be_label: bool) -> Result<()> {
    let text = row.text(column);
    if matches!(Cell::of(decode(text).trim()), Cell::Number(_) | Cell::Date(_)) {
        return Ok(());
    }
    let refusal = row.blame(column, not_a_number(text));
    Err(refusal.and(if rows_above > 0 && total_names::is_named(row) {
        "; the line seems to be a row of totals, so delete it"
    } else if rows_above > 0 || is_missing(text) || row.has_no_number() {
        ""
    } else if may_be_label {
        "; if that column holds the labels, choose it with --label, and if not, remove it or code it \
         as numbers"
    } else {
        "; features must be numbers, so remove that column or code it as numbers"
    }))
}

/// The column that a `flag` chooses, by name or by number.
fn find(Layout { header, width, .. }: &Layout, flag: &str, choice: &str) -> Result<usize> {
    let mut named: Vec<_> =
        (0..header.len()).filter(|&c| is_same_name(&header[c], choice)).collect();
    if named.is_empty() {
        let lowercase = choice.to_lowercase();
        named.extend((0..header.len()).filter(|&c| header[c].to_lowercase() == lowercase));
    }
    match (&named[..], choice.parse::<usize>()) {
        (&[column], _) => Ok(column),
        ([_, ..], _) => {
            refuse!("several columns are called {}; give {flag} a number", quote(choice))
        }
        ([], Ok(number)) if (1..=*width).contains(&number) => Ok(number - 1),
        _ if header.is_empty() => {
            refuse!("{flag} {choice} must be a number from 1 to {width}, as there is no header")
        }
        _ => refuse!(
            "{flag} {choice} is neither a number from 1 to {width} nor one of {}",
            list(header.iter().map(quote))
        ),
    }
}
