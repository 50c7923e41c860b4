import { type MessageFormatElement, parse, TYPE } from '@formatjs/icu-messageformat-parser'

function* elementsOf(elements: MessageFormatElement[]): Generator<MessageFormatElement> {
  for (const element of elements) {
    yield element
    if (element.type === TYPE.tag) yield* elementsOf(element.children)
    if (element.type === TYPE.plural || element.type === TYPE.select)
      for (const { value } of Object.values(element.options)) yield* elementsOf(value)
  }
}

/** Each way in which a message uses a value, such as `{name}`, `{count, number}` or `<b>`. */
export function placeholdersOf(message: string): Set<string> {
  const uses = [...elementsOf(parse(message))].flatMap((element) => {
    if (element.type === TYPE.literal || element.type === TYPE.pound) return []
    if (element.type === TYPE.tag) return [`<${element.value}>`]
    const plain = `{${element.value}}`
    if (element.type === TYPE.argument) return [plain]
    const kind = element.type === TYPE.plural ? 'number' : TYPE[element.type]
    const style = 'style' in element && element.style ? ', style' : ''
    const cases = element.type === TYPE.select ? Object.keys(element.options) : []
    const ways = cases.length > 0 ? cases.map((name) => `${kind}, ${name}`) : [kind + style]
    return [plain, ...ways.map((way) => `{${element.value}, ${way}}`)]
  })
  return new Set(uses)
}

/** Why `message` cannot stand in for the English `original`, if it cannot. It may leave placeholders out. */
export function faultOf(message: unknown, original: string): string | undefined {
  if (typeof message !== 'string') return 'must be text in quotes'
  if (message.trim() === '') return 'is empty. Leave the key out to keep the usual text'
  if (/[^\P{Cc}\n]|\p{Cs}/u.test(message)) return 'must not hold control characters'
  let elements: MessageFormatElement[]
  try {
    elements = [...elementsOf(parse(message))]
  } catch (error) {
    return `is not a valid ICU message: ${(error as Error).message.toLowerCase().replaceAll('_', ' ')}`
  }
  const allowed = placeholdersOf(original)
  const unknown = [...placeholdersOf(message)].find((use) => !allowed.has(use))
  if (unknown)
    return `has the unknown placeholder ${unknown}. It can have: ${[...allowed].join(' ') || 'none'}`
  // In ICU, l'{app} is the text l{app}.
  const text = elements.map((element) => (element.type === TYPE.literal ? element.value : '')).join('')
  const quoted = [...allowed].find((use) => text.includes(use) || text.includes(use.replace('}', ',')))
  return quoted && `has an apostrophe that turns ${quoted} into plain text. Write ’ or two apostrophes`
}
