//! Finds skills from words, with BM25.

use std::{
    collections::HashSet,
    sync::{Arc, LazyLock},
};

use bm25::{DefaultTokenizer, Embedder, EmbedderBuilder, Embedding, Language, Scorer, Tokenizer};
use serde_json::Value;
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};
use unicode_segmentation::UnicodeSegmentation;

use crate::wire::card::Skill;

/// Scoring takes time in proportion to the product of these two.
const LONGEST_PHRASE: usize = 1024;
const LONGEST_SKILL_TEXT: usize = 8192;
/// How many times the runner-up's score a clear winner has.
const CLEAR_LEAD: f32 = 1.5;
/// Chinese and Japanese characters that say nothing by themselves.
const PARTICLES: &str = "的了和是在我你吗嗎呢のはがをにでとも";

pub struct Search {
    embedder: Embedder<u64, AnyScript>,
    scorer: Scorer<Arc<str>, u64>,
}

impl Search {
    /// Each skill has an id of its own.
    pub fn new(skills: &[&Skill]) -> Self {
        let texts: Vec<String> = skills.iter().map(|skill| text_of(skill)).collect();
        let corpus: Vec<&str> = texts.iter().map(|text| start(text, LONGEST_SKILL_TEXT)).collect();
        let embedder = EmbedderBuilder::with_tokenizer_and_fit_to_corpus(AnyScript, &corpus).build();
        let mut search = Self { embedder, scorer: Scorer::new() };
        for (skill, text) in skills.iter().zip(corpus) {
            search.scorer.upsert(&skill.id, search.embed(text));
        }
        search
    }

    /// Skill ids with their scores, best first and then by id.
    pub fn rank(&self, phrase: &str, most: usize) -> Vec<(Arc<str>, f32)> {
        let matches = self.scorer.matches(&self.embed(start(phrase, LONGEST_PHRASE)));
        let mut ranked: Vec<_> = matches.into_iter().map(|found| (found.id, found.score)).collect();
        ranked.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        ranked.truncate(most);
        ranked
    }

    /// Each term once: its weight already counts how often it came.
    fn embed(&self, text: &str) -> Embedding<u64> {
        let mut terms = self.embedder.embed(text).0;
        terms.sort_unstable_by_key(|term| term.index);
        terms.dedup_by_key(|term| term.index);
        Embedding(terms)
    }
}

/// The only match, or one well ahead of the next. Rank at least two to tell.
pub fn clear_winner(ranked: &[(Arc<str>, f32)]) -> Option<&Arc<str>> {
    let (id, best) = ranked.first()?;
    ranked.get(1).is_none_or(|(_, second)| *best >= second * CLEAR_LEAD).then_some(id)
}

/// A field that repeats another, as a name often does the id, counts once.
fn text_of(skill: &Skill) -> String {
    let list = |name| skill.json.get(name).and_then(Value::as_array).into_iter().flatten();
    let fields = [&*skill.id, skill.name()].into_iter().chain(list("tags").filter_map(Value::as_str));
    let fields = fields.chain([skill.description()]).chain(list("examples").filter_map(Value::as_str));
    let mut seen = HashSet::new();
    fields.filter(|field| seen.insert(*field)).collect::<Vec<_>>().join("\n")
}

fn start(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

/// The crate's own tokenizer serves one language, and spells every script in ASCII, which confuses homophones.
struct AnyScript;

#[derive(PartialEq)]
enum Script {
    Spaced,
    /// It has no spaces between words, or, like Korean, joins particles to them.
    Unspaced,
    Separator,
}

impl Tokenizer for AnyScript {
    fn tokenize(&self, text: &str) -> Vec<String> {
        let text: String = text.nfkc().collect();
        let letters: Vec<&str> = text.graphemes(true).collect();
        let mut terms = Vec::new();
        for run in letters.chunk_by(|a, b| script(a) == script(b)) {
            match script(run[0]) {
                Script::Spaced => add_word_and_humps(run, &mut terms),
                Script::Unspaced => add_pairs(run, &mut terms),
                Script::Separator => {}
            }
        }
        terms
    }
}

fn script(letter: &str) -> Script {
    match letter.chars().next().unwrap_or_default() {
        first if !first.is_alphanumeric() && !is_combining_mark(first) => Script::Separator,
        // Thai and Lao, Myanmar, Khmer, kana, Hangul.
        '\u{E00}'..='\u{EFF}'
        | '\u{1000}'..='\u{109F}'
        | '\u{1780}'..='\u{17FF}'
        | '\u{3005}'..='\u{30FF}'
        | '\u{AC00}'..='\u{D7AF}' => Script::Unspaced,
        first if is_han(first) => Script::Unspaced,
        _ => Script::Spaced,
    }
}

fn is_han(letter: char) -> bool {
    matches!(letter, '\u{3400}'..='\u{9FFF}' | '\u{20000}'..='\u{323AF}')
}

/// With no dictionary to find the words, neighbouring letters stand for them. A Han character is often a word.
fn add_pairs(run: &[&str], terms: &mut Vec<String>) {
    let pairs = run.windows(2).filter(|pair| !pair.iter().all(|letter| PARTICLES.contains(letter)));
    terms.extend(pairs.map(<[&str]>::concat));
    let words = run.iter().filter(|letter| run.len() == 1 || letter.starts_with(is_han));
    terms.extend(words.filter(|letter| !PARTICLES.contains(**letter)).map(|&letter| letter.to_owned()));
}

/// `getHTTPStatus` is also `get`, `HTTP` and `Status`.
fn add_word_and_humps(word: &[&str], terms: &mut Vec<String>) {
    add_word(word, terms);
    let is = |at: usize, case: fn(char) -> bool| word.get(at).is_some_and(|letter| letter.starts_with(case));
    let mut from = 0;
    for at in 1..word.len() {
        let starts_word = is(at + 1, char::is_lowercase) && is(at + 2, char::is_lowercase);
        if is(at, char::is_uppercase) && (is(at - 1, char::is_lowercase) || starts_word) {
            add_word(&word[from..at], terms);
            from = at;
        }
    }
    if from > 0 {
        add_word(&word[from..], terms);
    }
}

/// Its stem, unless it is a stop word.
fn add_word(letters: &[&str], terms: &mut Vec<String>) {
    static ENGLISH: LazyLock<DefaultTokenizer> = LazyLock::new(|| stemmer(Language::English));
    static RUSSIAN: LazyLock<DefaultTokenizer> = LazyLock::new(|| stemmer(Language::Russian));

    let word = letters.concat().to_lowercase();
    if word.contains(|letter| matches!(letter, '\u{400}'..='\u{4FF}')) {
        terms.extend(RUSSIAN.tokenize(&word.replace('ё', "е")));
        return;
    }
    let unaccented = word.nfd().filter(|letter| !matches!(letter, '\u{300}'..='\u{36F}'));
    let unaccented: String =
        unaccented.map(|letter| if letter == 'đ' { 'd' } else { letter }).nfc().collect();
    terms.extend(ENGLISH.tokenize(&unaccented));
    // Accents tell Vietnamese words apart, from each other and from English stop words.
    if unaccented != word {
        terms.push(word);
    }
}

fn stemmer(language: Language) -> DefaultTokenizer {
    DefaultTokenizer::builder().language_mode(language).normalization(false).build()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::wire::card::Card;

    fn search(skills: Value) -> Search {
        let card = Card::parse(json!({"url": "/", "skills": skills}).to_string().as_bytes()).unwrap();
        Search::new(&card.skills.iter().collect::<Vec<_>>())
    }

    fn shop() -> Search {
        search(json!([
            {"id": "find_and_purchase-shoe", "description": "Buys the red heel that is in your size"},
            {"id": "getHTTPStatus", "name": "Probe", "tags": ["uptime"], "examples": ["ping my website"]},
            {"id": "vi", "description": "Đặt giày cao gót, đồ ăn"},
            {"id": "ru", "description": "Купить красные туфли и ёлку"},
            {"id": "zh", "description": "购买红色的高跟鞋"},
            {"id": "ja", "description": "ホテルを予約します"},
            {"id": "ko", "description": "날씨를 알려줍니다"},
            {"id": "th", "description": "ซื้อรองเท้าส้นสูง"},
        ]))
    }

    #[test]
    fn finds_a_skill_by_any_field_in_any_script() {
        let shop = shop();
        for (id, phrases) in [
            ("find_and_purchase-shoe", &["heels", "SHOES", "purchasing", "find", "red high heels"][..]),
            ("getHTTPStatus", &["http", "status", "gethttpstatus", "probe", "uptime", "websites"]),
            ("vi", &["giày", "giay cao got", "dat", "ĐỒ ĂN", "gia\u{300}y"]),
            ("ru", &["красный", "ТУФЛИ", "елка"]),
            ("zh", &["我想要高跟鞋", "鞋"]),
            ("ja", &["ホテル", "ﾎﾃﾙの予約"]),
            ("ko", &["날씨"]),
            ("th", &["อยากได้รองเท้า"]),
        ] {
            for phrase in phrases {
                let ranked = shop.rank(phrase, 5);
                assert_eq!(clear_winner(&ranked).map(|id| &**id), Some(id), "{phrase}: {ranked:?}");
            }
        }
    }

    #[test]
    fn stop_words_and_unknown_words_match_nothing() {
        let shop = shop();
        for phrase in
            ["", " ?! ", "the and is in your", "do an", "и", "的", "zebra", "\u{301}", &"é".repeat(5000)]
        {
            assert_eq!(shop.rank(phrase, 5), [], "{phrase}");
        }
        assert_eq!(Search::new(&[]).rank("shoes", 5), []);
    }

    #[test]
    fn a_tie_is_ordered_by_id_and_has_no_winner() {
        let search = search(json!(["c1", "a1", "b1"].map(|id| json!({"id": id, "description": "shoes"}))));
        let ranked = search.rank("shoe", 2);
        assert_eq!(ranked.iter().map(|(id, _)| &**id).collect::<Vec<_>>(), ["a1", "b1"]);
        assert_eq!(clear_winner(&ranked), None);
        assert_eq!(clear_winner(&search.rank("c1 shoe", 2)).map(|id| &**id), Some("c1"));
        assert_eq!(clear_winner(&[]), None);
    }
}
