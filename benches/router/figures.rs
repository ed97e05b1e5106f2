//! Medians, spreads and ratios, and the Markdown that shows them.

pub const KIB: f64 = 1024.0;
pub const MIB: f64 = KIB * KIB;

/// A cell for what was not measured.
pub const ABSENT: &str = "n/a";

/// The nearest rank. `values` is not empty.
pub fn quantile(values: &[f64], quantile: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * quantile).round() as usize]
}

pub fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

/// Pairs the rounds up, which cancels the machine's drift from one to the next.
pub fn ratio(rounds: &[f64], baseline: &[f64]) -> Option<f64> {
    let ratios: Vec<f64> = rounds.iter().zip(baseline).map(|(value, base)| value / base).collect();
    (!ratios.is_empty()).then(|| median(&ratios))
}

/// `baseline` is empty where there is nothing to compare with.
pub fn cell(rounds: &[f64], baseline: &[f64]) -> String {
    if rounds.is_empty() {
        return ABSENT.to_owned();
    }
    let middle = median(rounds);
    let spread = (quantile(rounds, 1.0) - quantile(rounds, 0.0)) / 2.0 / middle;
    let compared = ratio(rounds, baseline).map(|ratio| format!(" ({ratio:.2}×)")).unwrap_or_default();
    format!("{} ±{:.0}%{compared}", number(middle), spread * 100.0)
}

/// About three significant digits.
pub fn number(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].into_iter().filter(|&bound| value.abs() < bound).count();
    format!("{value:.decimals$}")
}

/// How far `value` is above `reference`.
pub fn change(value: f64, reference: f64) -> String {
    format!("{:+.1}%", (value / reference - 1.0) * 100.0)
}

/// From the peak of the first half of `samples` to that of the second.
pub fn growth(samples: &[f64]) -> String {
    let peak = |half: &[f64]| half.iter().copied().fold(0.0, f64::max);
    let (first, second) = samples.split_at(samples.len() / 2);
    change(peak(second), peak(first))
}

/// A Markdown table whose first column names the rows. It is padded, to be read in a terminal too.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new(corner: &str, columns: &[&str]) -> Self {
        let mut table = Self(Vec::new());
        table.row(corner, columns.iter().map(|&column| column.to_owned()));
        table
    }

    pub fn row(&mut self, label: &str, cells: impl IntoIterator<Item = String>) {
        self.0.push(std::iter::once(label.to_owned()).chain(cells).collect());
    }

    pub fn markdown(&self) -> String {
        let width = |column: usize| self.0.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
        let widths: Vec<usize> = (0..self.0[0].len()).map(width).collect();
        let rule: Vec<String> = widths.iter().map(|&width| "-".repeat(width)).collect();
        let line = |row: &Vec<String>| {
            let cells: Vec<String> = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect();
            format!("| {} |", cells.join(" | "))
        };
        [&self.0[0], &rule].into_iter().chain(&self.0[1..]).map(line).collect::<Vec<_>>().join("\n")
    }
}
