// A second click makes the browser drop the first answer, and with it the session that a one-time code bought.

// Long enough for a double click, and short enough for someone who stopped a slow page to try again.
const PAUSE = 5000
let lastSent = Number.NEGATIVE_INFINITY

document.addEventListener('submit', (event) => {
  if (event.defaultPrevented || event.target.method !== 'post') return
  if (event.timeStamp - lastSent < PAUSE) event.preventDefault()
  else lastSent = event.timeStamp
})

// The back button can bring the page back as it was left.
window.addEventListener('pageshow', () => {
  lastSent = Number.NEGATIVE_INFINITY
})

for (const template of document.querySelectorAll('template[data-reveal]')) {
  const input = document.getElementById(template.dataset.reveal)
  const button = Object.assign(document.createElement('button'), { type: 'button', className: 'reveal' })
  const showAs = (type) => {
    input.type = type
    for (const face of button.children) face.hidden = face.dataset.for !== type
  }
  button.append(template.content)
  button.addEventListener('click', () => showAs(input.type === 'password' ? 'text' : 'password'))
  // Or the browser would remember it as ordinary text, and no password manager would offer to save it.
  input.form.addEventListener('submit', () => showAs('password'))
  template.replaceWith(button)
}
