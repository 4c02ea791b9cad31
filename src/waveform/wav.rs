//! WAV files: PCM of 8 to 32 bits, or 32-bit floats. Full scale is 1, and the channels are `ch1`, `ch2` and so on.

use std::io::{BufReader, Cursor, Read};
use std::path::Path;

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use super::collect::Collector;
use super::{Options, Signal, Waveforms};
use crate::common::error::{Error, Result};

/// Times may be this share of a step off an even grid.
const JITTER: f64 = 0.02;
/// And a rate this share off a whole number.
const WHOLE_RATE: f64 = 1e-4;

pub fn recognises(head: &[u8]) -> bool {
    [b"RIFF", b"RIFX", b"RF64"].iter().any(|mark| head.starts_with(*mark)) && head.get(8..12) == Some(b"WAVE")
}

/// Whether a file's name ends as a WAV file's does.
pub fn is_sound(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("wav"))
}

/// The name of the channel at this index.
pub fn channel(index: usize) -> String {
    format!("ch{}", index + 1)
}

pub fn is_channel(name: &str) -> bool {
    name.strip_prefix("ch").is_some_and(|number| number.parse::<u16>().is_ok())
}

pub fn read(source: impl Read, options: &Options, found: &mut Waveforms) -> Result<()> {
    found.format = "WAV";
    let refused = |found: &Waveforms, cause: hound::Error| {
        Error::new(format!("cannot read {} as a WAV file: {cause}", found.path.display()))
            .hint("save it again as plain PCM or 32-bit float, below 4 GiB")
    };
    let reader = WavReader::new(BufReader::new(source)).map_err(|cause| refused(found, cause))?;
    let WavSpec { channels, sample_rate, bits_per_sample, sample_format } = reader.spec();
    if sample_rate == 0 {
        return Err(found.damaged("its sample rate is zero"));
    }
    let signals = [Signal::new("time", "s")]
        .into_iter()
        .chain((0..channels.into()).map(|k| Signal::new(channel(k), "")));
    let mut rows =
        Collector::new(&found.path, "Sound", signals.map(|signal| (signal, false)).collect(), &options.keep);
    let full_scale = 2f64.powi(i32::from(bits_per_sample) - 1);
    let samples: Box<dyn Iterator<Item = hound::Result<f64>>> = match sample_format {
        SampleFormat::Float => Box::new(reader.into_samples::<f32>().map(|sample| sample.map(f64::from))),
        SampleFormat::Int => Box::new(
            reader.into_samples::<i32>().map(move |sample| sample.map(|count| f64::from(count) / full_scale)),
        ),
    };
    let (mut row, starts): (_, Vec<usize>) = (vec![0.0], (0..=channels.into()).collect());
    for sample in samples {
        match sample {
            Ok(value) => row.push(value),
            Err(hound::Error::IoError(_)) => {
                let error =
                    Error::new(format!("{} is cut short after sample {}", found.path.display(), rows.rows()));
                found.cut_short(error, options)?;
                break;
            }
            Err(cause) => return Err(refused(found, cause)),
        }
        if row.len() == starts.len() {
            row[0] = rows.rows() as f64 / f64::from(sample_rate);
            rows.push_whole(&row, &starts);
            row.truncate(1);
        }
    }
    found.add(rows.finish())
}

/// The signals after the time, as channels of 32-bit floats, so that nothing is clipped.
pub fn as_wav(signals: &[Signal]) -> Result<Vec<u8>> {
    let (time, channels) = (&signals[0].real, &signals[1..]);
    let rate = (time.len() - 1) as f64 / (time[time.len() - 1] - time[0]);
    let is_even =
        time.iter().enumerate().all(|(row, own)| ((own - time[0]) * rate - row as f64).abs() <= JITTER);
    let is_real = !channels.is_empty() && channels.iter().all(|signal| signal.imaginary.is_empty());
    // The header also holds the bytes a second.
    let fits = (1.0..f64::from(u32::MAX) / (4 * channels.len()) as f64).contains(&rate)
        && channels.len() <= usize::from(u8::MAX);
    if !(is_even
        && is_real
        && fits
        && (rate.round() / rate - 1.0).abs() <= WHOLE_RATE
        && time.len() * channels.len() < 1 << 29)
    {
        return Err(Error::new(
            "a WAV file holds only real signals on even steps, at a whole number of samples a second",
        )
        .hint("give -o a name that ends in .csv"));
    }
    let spec = WavSpec {
        channels: channels.len() as u16,
        sample_rate: rate.round() as u32,
        bits_per_sample: 32,
        sample_format: SampleFormat::Float,
    };
    let mut bytes = Cursor::new(Vec::new());
    let written = WavWriter::new(&mut bytes, spec).and_then(|mut writer| {
        (0..time.len())
            .flat_map(|row| channels.iter().map(move |signal| signal.real[row]))
            .try_for_each(|value| writer.write_sample(value as f32))?;
        writer.finalize()
    });
    written.map_err(|cause| Error::new(format!("cannot make the WAV file: {cause}")))?;
    Ok(bytes.into_inner())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::waveform::Input;

    fn read_back(bytes: Vec<u8>, skip_bad_rows: bool) -> Result<Vec<Signal>> {
        let options = Options { skip_bad_rows, ..Options::default() };
        Ok(Input::new(Path::new("sound"), Cursor::new(bytes))?.read(&options)?.plots.remove(0).signals)
    }

    fn stereo(bits_per_sample: u16) -> Vec<u8> {
        let (mut bytes, half) = (Cursor::new(Vec::new()), 1 << (bits_per_sample - 2));
        let spec =
            WavSpec { channels: 2, sample_rate: 8000, bits_per_sample, sample_format: SampleFormat::Int };
        let mut writer = WavWriter::new(&mut bytes, spec).unwrap();
        [half, -2 * half, 0, -half].into_iter().for_each(|sample: i32| writer.write_sample(sample).unwrap());
        writer.finalize().unwrap();
        bytes.into_inner()
    }

    #[test]
    fn every_depth_has_a_full_scale_of_one() {
        for bits in [8, 16, 24, 32] {
            let signals = read_back(stereo(bits), false).unwrap();
            let values: Vec<_> = signals.iter().map(|signal| signal.real.clone()).collect();
            assert_eq!(values, [[0.0, 1.25e-4], [0.5, 0.0], [-1.0, -0.5]], "{bits}");
            assert_eq!(read_back(as_wav(&signals).unwrap(), false).unwrap(), signals);
        }
    }

    #[test]
    fn a_cut_file_is_refused_unless_its_start_is_asked_for() {
        let cut = || stereo(16).split_last().unwrap().1.to_vec();
        assert!(read_back(cut(), false).unwrap_err().message().contains("cut short after sample 1"));
        assert_eq!(read_back(cut(), true).unwrap()[1].real, [0.5]);
    }

    proptest::proptest! {
        #![proptest_config(crate::common::testing::seeded(300))]
        #[test]
        fn a_damaged_file_is_read_or_explained(bytes in crate::common::testing::mutated(stereo(24))) {
            let found = read_back(bytes, false);
            assert!(found.is_ok() || found.is_err_and(|error| error.advice().is_some()));
        }
    }
}
