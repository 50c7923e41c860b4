export function code(text: string): string {
  return `\`${text}\``
}

/** Outside code, Markdown would take `<name>` for a tag and `*` for emphasis. */
export function prose(text: string = ''): string {
  return text.replace(/`[^`]*`|[<*]/g, (found) => (found.length > 1 ? found : `\\${found}`))
}

export function table(headings: string[], rows: string[][]): string {
  return [headings, headings.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n')
}

export function anchorOf(heading: string): string {
  return heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-')
}

function inline(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(', ')}]`
  if (typeof value !== 'object' || value === null) return JSON.stringify(value)
  const members = Object.entries(value).map(([key, member]) => `"${key}": ${inline(member)}`)
  return members.length > 0 ? `{ ${members.join(', ')} }` : '{}'
}

/** On one line if it fits, and otherwise with a line for each key. */
export function jsonBlock(value: object): string {
  const lines = Object.entries(value).map(([key, member]) => `  "${key}": ${inline(member)}`)
  return `\`\`\`json\n${inline(value).length <= 110 ? inline(value) : `{\n${lines.join(',\n')}\n}`}\n\`\`\``
}
