"""The sources that a methods section may cite. docs/citing.md lists the same."""

# Each source as it is cited in the text, and as it is listed after it.
VINCI = "Vinci et al., 2018"
LI = "Li et al., 2019"
AMBROISE = "Ambroise et al., 2009"
SHEN = "Shen et al., 2024"
FRIEDMAN = "Friedman et al., 2008"
DANAHER = "Danaher et al., 2014"
CHANDRASEKARAN = "Chandrasekaran et al., 2012"

REFERENCES = {
    AMBROISE: "Ambroise, C., Chiquet, J. and Matias, C. (2009). Inferring sparse Gaussian graphical models with latent "
    "structure. *Electronic Journal of Statistics* 3, 205–238. doi:10.1214/08-EJS314",
    CHANDRASEKARAN: "Chandrasekaran, Parrilo and Willsky (2012). Latent variable graphical model selection via convex "
    "optimization. *Annals of Statistics* 40(4), 1935–1967.",
    DANAHER: "Danaher, Wang and Witten (2014). The joint graphical lasso for inverse covariance estimation across "
    "multiple classes. *Journal of the Royal Statistical Society: Series B* 76(2), 373–397.",
    FRIEDMAN: "Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the graphical lasso. "
    "*Biostatistics* 9(3), 432–441.",
    LI: "Li, Z. R., McCormick, T. H. and Clark, S. J. (2019). Bayesian joint spike-and-slab graphical lasso. "
    "*Proceedings of the 36th International Conference on Machine Learning*, PMLR 97, 3877–3885.",
    SHEN: "Shen, Y., Solís-Lemus, C. and Deshpande, S. K. (2024). Estimating sparse direct effects in multivariate "
    "regression with the spike-and-slab LASSO. *Bayesian Analysis*. arXiv:2207.07020",
    VINCI: "Vinci, G., Ventura, V., Smith, M. A. and Kass, R. E. (2018). Adjusted regularization in latent graphical "
    "models: application to multiple-neuron spike count data. *Annals of Applied Statistics* 12(2), 1068–1095. "
    "doi:10.1214/18-AOAS1190",
}
