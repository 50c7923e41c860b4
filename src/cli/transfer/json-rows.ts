import { ROW_LIMIT, type Row, type TextSource } from './text-source.ts'

const DEPTH_LIMIT = 32

function parseRow(line: number, text: string, depth: number): Row {
  if (text.length > ROW_LIMIT) return { line, problem: `the row has more than ${ROW_LIMIT} characters` }
  if (depth > DEPTH_LIMIT) return { line, problem: `the row is nested more than ${DEPTH_LIMIT} deep` }
  try {
    // A long number would lose digits, and it may be an id.
    const fields = JSON.parse(text, (_key, value, context?: { source?: string }) =>
      typeof value === 'number' ? context?.source : value,
    )
    return text.startsWith('{') ? { line, fields } : { line, problem: 'the row is not a JSON object' }
  } catch {
    // The parser's own message quotes the row, which may hold a secret.
    return { line, problem: 'the row is not valid JSON' }
  }
}

/**
 * Cuts a JSON array, or one object after another, into rows without holding the file. In `oneToALine`
 * files a line's end also ends the row, so that one broken row does not take the rest with it.
 */
export async function* jsonRows(source: TextSource): AsyncGenerator<Row> {
  const start = await source.start()
  const inArray = /^\s*\[/.test(start)
  const oneToALine = !inArray && !/^\s*\{\s*\n/.test(start)
  let [line, rowLine, text, depth, deepest] = [1, 1, '', 0, 0]
  let [inString, escaped, opened, closed] = [false, false, !inArray, !inArray]

  function takeRow(): Row {
    const row = parseRow(rowLine, text, deepest)
    ;[text, depth, deepest, inString, escaped] = ['', 0, 0, false, false]
    return row
  }

  for await (const chunk of source.chunks()) {
    for (const character of chunk) {
      const between = depth === 0 && !inString && /[\s,\]]/.test(character)
      if (!opened) opened = character === '['
      else if (oneToALine ? character === '\n' : between) {
        if (text !== '') yield takeRow()
        closed ||= character === ']'
      } else if (text !== '' || !between) {
        if (text === '') rowLine = line
        if (text.length <= ROW_LIMIT) text += character
        if (escaped) escaped = false
        else if (inString) [escaped, inString] = [character === '\\', character !== '"']
        else if (character === '"') inString = true
        else if ('{['.includes(character)) deepest = Math.max(deepest, ++depth)
        else if ('}]'.includes(character)) depth--
      }
      if (character === '\n') line++
    }
  }
  if (text !== '') yield takeRow()
  if (!closed) yield { line, problem: 'the file ends before its closing bracket' }
}
