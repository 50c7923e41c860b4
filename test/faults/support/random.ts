import { hash } from 'node:crypto'

/** Choices that are the same for the same seed. */
export function seededRandom(seed) {
  let draws = 0
  const below = (limit) => hash('sha256', `${seed} ${draws++}`, 'buffer').readUInt32BE() % limit
  return {
    below,
    pick: (list) => list[below(list.length)],
    shuffled(list) {
      const left = [...list]
      return list.map(() => left.splice(below(left.length), 1)[0])
    },
  }
}
