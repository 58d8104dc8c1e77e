from torch import nn

from nictrain import Factorized, Gaussian, Model, Prediction, Stage


class MyCodec(Model):
    name = "my-codec"
    align = 32  # The total stride. Pictures are padded to a multiple of it.

    def __init__(self):
        super().__init__()
        self.g_a, self.g_s = nn.Conv2d(3, 4, 8, 8), nn.ConvTranspose2d(4, 3, 8, 8)
        self.h_a, self.h_s = nn.Conv2d(4, 2, 4, 4), nn.ConvTranspose2d(2, 8, 4, 4)
        self.z_density = Factorized(2)

    def analyse(self, image, lmbda):
        y = self.g_a(image)
        return {"y": y, "z": self.h_a(y)}

    def stages(self):
        z = Stage(
            self.z_density,
            predict=lambda state: Prediction(self.z_density.medians() + state["grid"]),
            target=lambda features, state, prediction: features["z"],
            absorb=lambda state, z_hat, symbols: state.update(hyper=self.h_s(z_hat)),
        )
        y = Stage(
            Gaussian(),
            predict=lambda state: Prediction(*state["hyper"].chunk(2, 1)),  # Mean, log(scale).
            target=lambda features, state, prediction: features["y"],
            absorb=lambda state, y_hat, symbols: state.update(y_hat=y_hat),
        )
        return [z, y]

    def latent(self, state):
        return state["y_hat"]

    def synthesise(self, latent, lmbda, decoder):
        return self.g_s(latent)
