import ts from 'typescript'

const WORD = /\p{L}{2}/u
/** Such as "Save" or "try again", and not "secondary", "POST" or "text/html; charset=utf-8". */
const PROSE = /^\s*\p{Lu}\p{Ll}+[.?!:]?\s*$|(^|\s)\p{L}+,? \p{L}{2,}([\s.?!]|$)/u
const READ_ATTRIBUTES = /\s(?:aria-label|alt|title|placeholder|download)="([^"]*)"/g
/** What takes text for a person, and so must not be given a literal of any form. */
const SHOWS_TEXT = /^(title|label|hint|lead|subject|badge|empty|textContent|button|problem|success)$/

export function* nodesOf(node) {
  yield node
  for (const child of node.getChildren()) yield* nodesOf(child)
}

export const parse = (text) => ts.createSourceFile('source.ts', text, ts.ScriptTarget.Latest, true)

/** A literal's text, with a mark in place of each `${}`. */
export function literalText(node) {
  if (ts.isStringLiteralLike(node)) return node.text
  if (!ts.isTemplateExpression(node)) return undefined
  return [node.head, ...node.templateSpans.map(({ literal }) => literal)].map(({ text }) => text).join('§')
}

/** What a person reads of markup: the text between tags, and some attributes. */
export function readable(markup) {
  const attributes = [...markup.matchAll(READ_ATTRIBUTES)].map(([, value]) => value.replace(/\.txt$/, ''))
  return [...markup.split(/<[^>]*>/), ...attributes]
}

function isShown(node) {
  const { parent } = node
  if (ts.isConditionalExpression(parent)) return isShown(parent)
  const taker = ts.isCallExpression(parent)
    ? parent.arguments[0] === node && parent.expression
    : ts.isPropertyAssignment(parent)
      ? parent.name
      : ts.isBinaryExpression(parent) && parent.operatorToken.getText() === '=' && parent.left.name
  return taker && SHOWS_TEXT.test(taker.getText())
}

/** The literals of a view, a mail or a browser script that a person could read. */
export function textOutsideCatalogues(source) {
  return [...nodesOf(parse(source))].flatMap((node) => {
    const text = literalText(node)
    if (text === undefined) return []
    if (ts.isTaggedTemplateExpression(node.parent)) {
      // A template of attributes alone has no text.
      const attributesOnly = /^( (required|autofocus|checked|data-\w+)| ?[\w-]+=".*")$/.test(text)
      return readable(attributesOnly ? `<x ${text}>` : text).filter((part) => WORD.test(part))
    }
    return WORD.test(text) && (PROSE.test(text) || isShown(node)) ? [text] : []
  })
}
