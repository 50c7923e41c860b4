export interface ServerEvent {
  name: string
  data: string
}

const maxEventLength = 64 * 1024 * 1024

/** Reads server-sent events. One that the stream cuts short is not given. */
export async function* readEvents(
  body: AsyncIterable<Uint8Array>,
  onBytes: () => void,
): AsyncGenerator<ServerEvent> {
  const decoder = new TextDecoder()
  let partialLine = ''
  let event: ServerEvent = { name: 'message', data: '' }
  for await (const chunk of body) {
    onBytes()
    const lines = decoder.decode(chunk, { stream: true }).split('\n')
    lines[0] = partialLine + lines[0]
    partialLine = lines.pop() ?? ''
    for (const rawLine of lines) {
      const line = rawLine.endsWith('\r') ? rawLine.slice(0, -1) : rawLine
      if (line.startsWith('event:')) event.name = line.slice('event:'.length).trim()
      else if (line.startsWith('data:')) event.data += `${line.slice('data:'.length)}\n`
      else if (line === '') {
        if (event.data !== '') yield event
        event = { name: 'message', data: '' }
      }
    }
    if (partialLine.length + event.data.length > maxEventLength)
      throw new Error('an event is larger than 64 MB')
  }
}
