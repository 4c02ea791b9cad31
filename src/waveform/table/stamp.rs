//! Dates and times of day, as seconds since a table's first row.

use chrono::{Datelike, NaiveDate};

/// What opens a date such as `01/02/24`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
pub enum DateOrder {
    #[strum(serialize = "day-first")]
    DayMonthYear,
    #[strum(serialize = "month-first")]
    MonthDayYear,
    #[strum(serialize = "year-first")]
    YearMonthDay,
}

const ORDERS: [DateOrder; 3] = [DateOrder::DayMonthYear, DateOrder::MonthDayYear, DateOrder::YearMonthDay];
/// Hours ahead of UTC. Only the change to summer time and back matters.
#[rustfmt::skip]
const ZONES: [(&str, i128); 16] = [
    ("bst", 1), ("cet", 1), ("cest", 2), ("mez", 1), ("mesz", 2), ("eet", 2), ("eest", 3), ("jst", 9),
    ("est", -5), ("edt", -4), ("cst", -6), ("cdt", -5), ("mst", -7), ("mdt", -6), ("pst", -8), ("pdt", -7),
];

/// How each month's name opens in English, German, French, Spanish and Italian, and their short forms.
const MONTHS: [&[&str]; 12] = [
    &["jan", "jän", "ene", "gen"],
    &["feb", "fév", "fev"],
    &["mar", "mär", "mrz"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aoû", "ago"],
    &["sep", "set"],
    &["oct", "okt", "ott"],
    &["nov"],
    &["dec", "dez", "déc", "dic"],
];
const OTHER_WORDS: [&str; 15] =
    ["mon", "tue", "wed", "thu", "fri", "sat", "sun", "t", "z", "utc", "gmt", "am", "pm", "年", "月"];
const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    /// The day's number in each of the [`ORDERS`]; none for a reading that is no date.
    pub days: Option<[Option<i32>; 3]>,
    /// Since midnight, and less any zone's offset.
    pub nanoseconds: Option<i128>,
    /// Whether it is like `12:30`, and so hours and minutes or minutes and seconds.
    pub is_short: bool,
}

/// `12:30`, `12:30:05.25`, `12:30:05:250`, or a spreadsheet's `30:05.2`.
fn time_of_day(text: &str) -> Option<i128> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let fields: Vec<_> = whole.split(':').collect();
    let (fields, fraction) = match fields[..] {
        [hours, minutes] if fraction.is_empty() => ([hours, minutes, "0"], ""),
        [minutes, seconds] => (["0", minutes, seconds], fraction),
        [hours, minutes, seconds] => ([hours, minutes, seconds], fraction),
        [hours, minutes, seconds, more] if fraction.is_empty() => ([hours, minutes, seconds], more),
        _ => return None,
    };
    let [hours, minutes, seconds] = fields.map(|field| field.parse::<u32>().ok().map(i128::from));
    let nanoseconds: i128 = format!("{fraction:0<9.9}").parse().ok()?;
    Some(
        (3600 * hours? + 60 * minutes.filter(|&m| m < 60)? + seconds.filter(|&s| s <= 60)?) * SECOND
            + nanoseconds,
    )
}

fn days(text: &str) -> Option<[Option<i32>; 3]> {
    let numbers: Vec<_> =
        text.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty()).collect();
    let mut month = None;
    for word in text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty() && *word != "日") {
        let is_known = |known: &&str| {
            word == *known || known.len() == 3 && word.starts_with(known) && word.ends_with("day")
        };
        if !OTHER_WORDS.iter().any(is_known) {
            month =
                Some(1 + MONTHS.iter().position(|names| names.iter().any(|name| word.starts_with(name)))?);
        }
    }
    let number = |year: &str, month: &str, day: &str| {
        let year = year.parse::<i32>().ok()? + if year.len() == 2 { 2000 } else { 0 };
        Some(NaiveDate::from_ymd_opt(year, month.parse().ok()?, day.parse().ok()?)?.num_days_from_ce())
    };
    let is_parted =
        |marks: &[char]| marks.iter().any(|&mark| text.matches(mark).count() == 2) || text.contains('年');
    let readings = match (month.map(|month| month.to_string()), &numbers[..]) {
        (Some(month), &[year, day]) if year.len() == 4 => [number(year, &month, day); 3],
        (Some(month), &[day, year]) => [number(year, &month, day); 3],
        (None, &[year, month, day]) if year.len() == 4 && is_parted(&['-', '/', '.']) => {
            [number(year, month, day); 3]
        }
        (None, &[_, _, year]) if ![2, 4].contains(&year.len()) => return None,
        (None, &[day, month, year]) if is_parted(&['.']) => [number(year, month, day); 3],
        (None, &[one, other, year]) if is_parted(&['-', '/']) => {
            let year_first = (one.len() == 2 && year.len() == 2).then(|| number(one, other, year)).flatten();
            [number(year, other, one), number(year, one, other), year_first]
        }
        _ => return None,
    };
    readings.iter().any(Option::is_some).then_some(readings)
}

/// With colons in its time, and `am` or `pm` after that.
fn respelt(text: String) -> String {
    let halves = [("a.m.", "am"), ("a. m.", "am"), ("p.m.", "pm"), ("p. m.", "pm")];
    let mut text = halves.iter().fold(text, |text, (theirs, own)| text.replace(theirs, own));
    for (theirs, own) in [("上午", " am"), ("午前", " am"), ("下午", " pm"), ("午後", " pm")] {
        text = if text.contains(theirs) { text.replace(theirs, " ") + own } else { text };
    }
    let is_digits = |part: &str, count: usize| {
        part.get(..count).is_some_and(|head| head.bytes().all(|byte| byte.is_ascii_digit()))
    };
    match text.rsplit_once([' ', '_', 't']).filter(|_| !text.contains(':')) {
        // `20240305T105950`.
        Some((date, time)) if date.len() == 8 && is_digits(date, 8) && is_digits(time, 6) => {
            format!(
                "{}-{}-{} {}:{}:{}",
                &date[..4],
                &date[4..6],
                &date[6..],
                &time[..2],
                &time[2..4],
                &time[4..]
            )
        }
        // `10-59-50` or `10.59.50`, after a date.
        Some((date, time)) if time.matches(['-', '.']).count() >= 2 && days(date).is_some() => {
            format!("{date} {}", time.replacen(['-', '.'], ":", 2))
        }
        _ => text,
    }
}

impl Stamp {
    /// A date, a time of day, or both in either order.
    pub fn parse(text: &str) -> Option<Self> {
        let text = respelt(text.trim().to_lowercase());
        let Some(colon) = text.find(':') else {
            return Some(Self { days: Some(days(&text)?), nanoseconds: None, is_short: false });
        };
        let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let after = text[colon..].trim_start_matches(|c: char| c.is_ascii_digit() || ":.,".contains(c));
        let clock = text[before.len()..text.len() - after.len()].trim_end_matches(',');
        let (mut nanoseconds, mut after) = (time_of_day(clock)?, after.trim_start());
        if let Some(half) = ["am", "pm"].iter().position(|half| after.starts_with(half)) {
            (nanoseconds, after) =
                (nanoseconds % (DAY / 2) + half as i128 * DAY / 2, after[2..].trim_start());
        }
        after = after.trim_start_matches(['z', ' ']).trim_start_matches("utc").trim_start_matches("gmt");
        if let Some((name, hours)) = ZONES.iter().find(|zone| after.split(' ').next() == Some(zone.0)) {
            (nanoseconds, after) = (nanoseconds - hours * DAY / 24, &after[name.len()..]);
        } else if let Some(zone) = after.strip_prefix(['+', '-']) {
            let (hours, minutes) = zone.split_once(':').or(zone.split_at_checked(2)).unwrap_or((zone, ""));
            let minutes = 60 * i128::from(hours.parse::<u8>().ok()?)
                + i128::from(format!("0{minutes}").parse::<u8>().ok()?);
            nanoseconds -= if after.starts_with('-') { -minutes } else { minutes } * 60 * SECOND;
            after = "";
        }
        // A duration, as in `2 days 00:00:10`.
        if let Some(count) = before
            .trim_end_matches([' ', ',', 's'])
            .strip_suffix("day")
            .and_then(|count| count.trim().parse::<u16>().ok())
        {
            return Some(Self {
                days: None,
                nanoseconds: Some(nanoseconds + i128::from(count) * DAY),
                is_short: false,
            });
        }
        let date = format!("{before} {after}");
        let days = if date.trim().is_empty() { None } else { Some(days(&date)?) };
        let is_short = days.is_none() && clock.matches([':', '.', ',']).count() == 1 && !text.contains('m');
        Some(Self { days, nanoseconds: Some(nanoseconds), is_short })
    }
}

/// Turns the stamps of one table, in their order, into times.
#[derive(Debug, Clone)]
pub struct Clock {
    /// For each order, whether all dates so far can be read in it.
    possible: [bool; 3],
    /// The first row's nanoseconds, by each order.
    origin: Option<[i128; 3]>,
    /// The last time of day, and what has been added for its turning over, where there are no dates.
    last: i128,
    turned: i128,
    /// For each order, the first line at which its time differed from that of the order in use.
    parted: [Option<usize>; 3],
}

impl Clock {
    /// `sample` are the first stamps, which may rule orders out.
    pub fn new(order: Option<DateOrder>, sample: &[Stamp]) -> Self {
        let mut possible = ORDERS.map(|one| order.is_none_or(|order| order == one));
        let mut keep = |holds: &dyn Fn(usize) -> bool| {
            let left = [0, 1, 2].map(|way| possible[way] && holds(way));
            possible = if left.contains(&true) { left } else { possible };
        };
        sample.iter().filter_map(|stamp| stamp.days).for_each(|days| keep(&|way| days[way].is_some()));
        // Rows that give the time of day are never a year apart.
        for pair in sample.windows(2).filter(|pair| pair[0].nanoseconds.is_some()) {
            let step = |way: usize| Some(pair[1].days?[way]? - pair[0].days?[way]?);
            keep(&|way| step(way).is_none_or(|days| days.abs() < 360));
        }
        Self { possible, origin: None, last: 0, turned: 0, parted: [None; 3] }
    }

    /// Nanoseconds since the first stamp; none for a date that cannot be.
    pub fn elapsed(&mut self, stamp: Stamp, line: usize) -> Option<i128> {
        let time = stamp.nanoseconds.unwrap_or(0);
        // A spreadsheet's `59:59.5` turns over each hour.
        let turn = if self.last < DAY / 24 { DAY / 24 } else { DAY };
        if stamp.days.is_none() && time < self.last - turn / 2 {
            self.turned += turn;
        }
        self.last = time;
        let days = stamp.days.unwrap_or([Some(0); 3]);
        let left = [0, 1, 2].map(|way| self.possible[way] && days[way].is_some());
        let way = left.iter().position(|&is_left| is_left)?;
        let now = days.map(|day| i128::from(day.unwrap_or(0)) * DAY + time + self.turned);
        let origin = *self.origin.get_or_insert(now);
        for other in
            (0..3).filter(|&other| left[other] && now[other] - origin[other] != now[way] - origin[way])
        {
            self.parted[other].get_or_insert(line);
        }
        self.possible = left;
        Some(now[way] - origin[way])
    }

    /// The line from which the times may be wrong, since the order within the dates was not known.
    pub fn doubt(&self) -> Option<usize> {
        (0..3).filter(|&way| self.possible[way]).filter_map(|way| self.parted[way]).min()
    }
}
