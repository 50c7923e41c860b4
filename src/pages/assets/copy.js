// Makes a button that copies the items of a list, one a line.

for (const template of document.querySelectorAll('template[data-copy]')) {
  const { copy, done, failed } = template.dataset
  const list = document.getElementById(copy)
  const button = Object.assign(document.createElement('button'), { type: 'button', className: 'secondary' })
  button.setAttribute('aria-live', 'polite')
  button.append(template.content)
  button.addEventListener('click', async () => {
    try {
      await navigator.clipboard.writeText([...list.children].map((item) => item.textContent).join('\n'))
      button.textContent = done
    } catch {
      getSelection().selectAllChildren(list)
      button.textContent = failed
    }
  })
  template.replaceWith(button)
}
