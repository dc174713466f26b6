import iconv from 'iconv-lite';

/*
 * A file that is not UTF-8 does not say what it is. A code page is taken only if the text reads as
 * words of its languages. The patterns see each byte as one Latin-1 character.
 */

export type Guess = { encoding: string } | { doubt: string };

const REPLACEMENT = '\ufffd';
/** Letters and signs that UTF-8 text has, and that the bytes of a code page rarely form. */
const LIKELY_IN_UTF8 =
  /[\u00a0-\u017f\u01a0-\u01b0\u0218-\u021b\u0386-\u045f\u05d0-\u05ea\u0620-\u064a\u0800-\ufffc]/g;
/** A character of GBK, Big5 or Korean. */
const PAIR = /[\x81-\xfe][\x40-\x7e\x80-\xfe]/g;
/** In Shift_JIS these are the kana and the everyday kanji. */
const LAST_COMMON_JAPANESE_LEAD = '\x98';
/** In GBK and Korean every everyday character starts at or below this byte. */
const LAST_COMMON_LEAD = '\xd7';

const count = (text: string, pattern: RegExp): number => text.match(pattern)?.length ?? 0;

/** Whether every byte over 127 belongs to a two-byte character. */
const isPaired = (raw: string): boolean => !/[\x80-\xff]/.test(raw.replace(PAIR, ''));

function japanese(bytes: Buffer, raw: string): 'surely' | 'perhaps' | undefined {
  const text = iconv.decode(bytes, 'shift_jis');
  const hasWord = /[\u3040-\u30ff\u4e00-\u9fff]{2}/.test(text);
  if (!hasWord || !/[\x81-\x9f]/.test(raw) || text.includes(REPLACEMENT)) {
    return undefined;
  }

  const characters = raw.match(/[\x81-\x9f\xe0-\xfc]./gs) ?? [];
  const common = characters.filter((pair) => pair.charAt(0) <= LAST_COMMON_JAPANESE_LEAD).length;
  if (common >= 2 && common > characters.length / 2) {
    return 'surely';
  }
  // Other code pages come out as half-width kana and private characters.
  return /[\ue000-\uf8ff\uff61-\uff9f]/.test(text) ? undefined : 'perhaps';
}

function isCyrillic(bytes: Buffer, raw: string): boolean {
  if (!/[\xc0-\xff]{4}/.test(raw)) {
    return false;
  }
  const text = iconv.decode(bytes, 'windows-1251');
  const words = text.match(/[\p{L}¤¦¬¶©®±·§\u00ad]+/gu) ?? [];
  const foreign = words.filter((word) => /\P{ASCII}/u.test(word));
  const wellFormed = foreign
    .map((word) => word.replace(/^[A-Za-z]+(?=.{4})|(?<=^.{4}|.{3}[^A-Za-z])[A-Za-z]+$/g, ''))
    .filter((word) => /^\p{Script=Cyrillic}+$/u.test(word))
    .filter((word) =>
      /^(\p{Lu}+|\p{Lu}?\p{Ll}+|\p{Lu}+\p{Ll}{2,}(\p{Lu}\p{Ll}{2,})*)$/u.test(word),
    );
  const share = wellFormed.join('').length / count(foreign.join(''), /\P{ASCII}/gu);
  if (!isPaired(raw)) {
    return share >= 0.5;
  }

  const couldBeEastAsian = raw.match(PAIR)?.every((pair) => pair.charAt(0) <= LAST_COMMON_LEAD);
  return share >= 0.9 && (!couldBeEastAsian || soundsRussian(wellFormed.join(' ')));
}

/** A few Chinese or Korean characters can pass for capitals, but seldom for a word. */
function soundsRussian(words: string): boolean {
  const letters = count(words, /\S/g);
  const frequent = count(words, /[оеаинтсрвлкмдпу]/gi) / letters;
  const vowels = count(words, /[аеиоуыэюя]/gi) / letters;
  if (letters <= 4) {
    return frequent >= 0.7 && vowels >= 0.25 && vowels <= 0.6;
  }

  const unspoken = count(
    words,
    /(^|[\sаеиоуыэюя])[ъыь]|(^|[^аеиоуыэюя\s])й|[жчшщ][ыэюя]|ъ[^еюя]/gi,
  );
  return frequent >= 0.5 && vowels >= 0.2 && vowels <= 0.7 && unspoken < letters / 20;
}

/** `run` is two or more accented letters or signs, between the characters of `around`. */
function fitsWesternWord(run: string, around: string): boolean {
  const core = run.replace(/^[«¿¡]|[»®°²³]$/g, '');
  if (core.length < 2 || /^[ß-ÿ]{2,4}$/.test(core)) {
    return true;
  }
  if (/^[À-ß]{2,3}$/.test(core)) {
    return core.length === 3 || /[A-Z]/.test(around);
  }
  return core.length <= 3 && /[ß-ÿ]$/.test(core) && /[a-z]/.test(around);
}

/** Accents stand alone or inside words of plain letters, and other scripts come in runs. */
function isWestern(bytes: Buffer, raw: string): boolean {
  // Big5 pairs these rare signs with plain letters.
  let strange = count(raw, /(?<![\xa1-\xff])[¤¥¦¨¬¯¶¸][@-~]/g);
  for (const { 0: run, index } of raw.matchAll(/[\xa1-\xff]{2,}/g)) {
    const around = raw.charAt(index - 1) + raw.charAt(index + run.length);
    strange += fitsWesternWord(run, around) ? 0 : run.length;
  }

  const allDefined = !iconv.decode(bytes, 'windows-1252').includes(REPLACEMENT);
  return allDefined && strange < count(raw, /[\x80-\xff]/g) / 2;
}

/** The code page of bytes that are not valid UTF-8, or why none can be trusted. */
export function guessCodePage(bytes: Buffer): Guess {
  const raw = bytes.toString('latin1');
  const asUtf8 = bytes.toString();
  const intact = count(asUtf8, LIKELY_IN_UTF8);
  const broken = count(asUtf8, /\ufffd/g);
  const damaged = { doubt: 'the file looks like UTF-8, but a byte in this row is not: retype it' };
  if (asUtf8.startsWith('\ufeff') || intact > 2 * broken) {
    return damaged;
  }

  const asJapanese = japanese(bytes, raw);
  if (asJapanese === 'surely') {
    return { encoding: 'shift_jis' };
  }
  if (intact >= broken) {
    return damaged;
  }
  if (isCyrillic(bytes, raw)) {
    return { encoding: 'windows-1251' };
  }
  if (asJapanese) {
    return { encoding: 'shift_jis' };
  }
  if (isWestern(bytes, raw)) {
    return { encoding: 'windows-1252' };
  }

  return {
    doubt: isPaired(raw)
      ? 'the file is not UTF-8; it may be Chinese or Korean (GBK, Big5 or EUC-KR)'
      : 'the file is not UTF-8, and its text does not show which code page it is in',
  };
}
