import { readFileSync } from 'node:fs'
import { type Html, trusted } from './html.ts'

/** Each provider's is named for its `type`. */
type IconName = 'apple' | 'github' | 'google' | 'microsoft' | 'building' | 'key' | 'eye' | 'eye-slash'

const read: Map<IconName, Html> = new Map()

/** Inline, so that it takes the colour of the text beside it. */
export function icon(name: IconName): Html {
  const file = (): URL => new URL(import.meta.resolve(`bootstrap-icons/icons/${name}.svg`))
  const svg =
    read.get(name) ?? trusted(readFileSync(file(), 'utf8').replace('<svg ', '<svg aria-hidden="true" '))
  read.set(name, svg)
  return svg
}
