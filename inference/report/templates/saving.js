// Buttons that save a picture as it is shown.
const PNG_WIDTH = 3000;

function svgText(svg) {
  const copy = svg.cloneNode(true);
  for (const side of ["width", "height"]) copy.setAttribute(side, svg.viewBox.baseVal[side]);
  // XML has no way to write a control character.
  return new XMLSerializer().serializeToString(copy).replace(/[\x00-\x08\x0b\x0c\x0e-\x1f]/g, "\ufffd");
}

async function pngOf(svg) {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svgText(svg))}`;
  await image.decode();
  const canvas = document.createElement("canvas");
  const scale = Math.min(PNG_WIDTH / image.width, (3 * PNG_WIDTH) / image.height);
  canvas.width = image.width * scale;
  canvas.height = image.height * scale;
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

function offerSaving(parent, name, currentPicture) {
  const writers = { svg: (svg) => new Blob([svgText(svg)], { type: "image/svg+xml" }), png: pngOf };
  for (const [format, write] of Object.entries(writers)) {
    add(parent, "button", { type: "button" }, `Save ${format.toUpperCase()}`).addEventListener("click", async () => {
      const link = document.createElement("a");
      link.href = URL.createObjectURL(await write(currentPicture()));
      link.download = `${name}.${format}`;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
    });
  }
}
