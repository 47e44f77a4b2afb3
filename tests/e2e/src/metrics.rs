//! A reader for the Prometheus text format, for label values that hold no comma.

pub struct Metrics {
    pub text: String,
}

impl Metrics {
    /// The sum of the series that match a selector such as `name{label="value"}`, if any does.
    pub fn sum(&self, selector: &str) -> Option<f64> {
        let (wanted_name, wanted_labels) = split(selector);
        let samples = self.text.lines().filter(|line| !line.starts_with('#'));
        (samples.filter_map(|line| line.rsplit_once(' ')))
            .filter(|(series, _)| {
                let (name, labels) = split(series);
                name == wanted_name && wanted_labels.iter().all(|label| labels.contains(label))
            })
            .map(|(_, value)| value.parse::<f64>().unwrap())
            .reduce(|sum, value| sum + value)
    }
}

fn split(series: &str) -> (&str, Vec<&str>) {
    match series.split_once('{') {
        Some((name, labels)) => (name, labels.trim_end_matches('}').split(',').collect()),
        None => (series, Vec::new()),
    }
}
